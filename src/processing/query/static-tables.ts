import { SiltError } from '../../core/errors.js';
import type { Predicate } from '../../delta/predicate.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { TableSource } from '../../dialect/ast.js';
import { locate } from '../../dialect/errors.js';
import type { Job } from '../../engine/job.js';
import type { Relation } from '../../relation/relation.js';
import type { Location } from '../../storage/store.js';
import type { StreamContext } from '../../stream/context.js';
import { scan } from '../../table/scan.js';
import { refuse } from './steps.js';

/** The static Delta tables that a query joins with. A batch reads each at one version, by default the latest. */
export class StaticTables {
  private readonly snapshots = new Map<Location, Snapshot>();
  private readonly scans = new Map<string, Relation>();

  constructor(
    private readonly context: StreamContext,
    private readonly job: Job,
  ) {}

  async resolve(source: TableSource, filter: Predicate | undefined): Promise<Relation> {
    const key = JSON.stringify([source.at.offset, filter], (_, value) =>
      typeof value === 'bigint' ? `${value}n` : value,
    );
    try {
      const known = this.scans.get(key) ?? (await this.scan(source, filter));
      this.scans.set(key, known);
      return known;
    } catch (error) {
      throw locate(error, source.at);
    }
  }

  private async scan(source: TableSource, filter: Predicate | undefined): Promise<Relation> {
    if (!(source.kind === 'table' || (source.kind === 'path' && source.format === 'delta'))) {
      throw refuse('Beside `source`, a stream can read only Delta tables, by name or as delta.`/path`');
    }
    const location =
      source.kind === 'path' ? await this.context.lake.resolve(source.path) : await this.find(source.name);
    const table = this.context.tables.open(location);
    const { asOf } = source;
    if (asOf?.kind === 'timestamp') throw refuse('A stream can join a table at its latest version or VERSION AS OF');
    if (asOf) return scan(this.job, table, await table.snapshot({ version: asOf.version }), { filter });
    const snapshot = this.snapshots.get(location) ?? (await table.snapshot());
    this.snapshots.set(location, snapshot);
    return scan(this.job, table, snapshot, { filter });
  }

  private async find(parts: readonly string[]): Promise<Location> {
    const name = parts.join('.');
    const entry = await this.context.catalog.lookup(name);
    if (entry) return entry.location;
    const message = `There is no table ${name}. The stream's own rows are \`source\``;
    throw new SiltError('invalid', 'TABLE_NOT_FOUND', message);
  }
}
