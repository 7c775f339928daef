import { DEFAULT_LIMITS } from '#silt/sql/requests.js';
import { SqlService } from '#silt/sql/service.js';
import { checkDefinition } from '#silt/stream/lifecycle/open.js';
import { plainResult } from './sql.js';
import { newContext, Rig } from './streams.js';

/** A time on the first day of 2026, from its seconds. */
export const at = (seconds) => new Date(Date.UTC(2026, 0, 1) + seconds * 1000).toISOString().replace('Z', '000Z');

/** Rows in an order that does not depend on how they were stored. */
export const sorted = (rows) => rows.toSorted((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1));

export const jsonLines = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');

/** A `Rig` for streams that do more than copy. */
export class ProcessingRig extends Rig {
  fed = 0;

  /** Writes records as the next file, and gives the reports of the batches that follow. */
  feed(...records) {
    this.write(`${this.fed++}.json`, jsonLines(records));
    return this.step();
  }

  /** The sink's rows as sorted lists of values. */
  async values() {
    return sorted((await this.rows()).map(Object.values));
  }

  /** For each file: the records that were taken, rejected and dropped. */
  async counts() {
    return (await this.files()).map(({ rows, rejectedRows, droppedRows }) => [rows, rejectedRows, droppedRows]);
  }

  /** What defining the stream checks, with these changes. */
  async check(changes) {
    await checkDefinition(await this.twin().restart(changes).setUp());
  }

  /** Runs SQL as another process would, and gives the last statement's rows as sorted lists of values. */
  async sql(sql) {
    const service = new SqlService({ ...(await newContext({ ...this, wrap: undefined })), limits: DEFAULT_LIMITS });
    let rows;
    await service.execute({ sql }, async (result) => ({ rows } = await plainResult(result)));
    return sorted(rows);
  }
}
