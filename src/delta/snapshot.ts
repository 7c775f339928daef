import { SiltError } from '../core/errors.js';
import type { Schema } from '../core/types.js';
import type { Actions, AddFile, DomainMetadata, Metadata, Protocol, RemoveFile, Txn } from './actions.js';
import type { TableLayout } from './features.js';
import { FileSet } from './file-set.js';
import type { Predicate } from './predicate.js';
import { schemaOf } from './schema.js';
import { fileFilter } from './skipping.js';

export const CLUSTERING_DOMAIN = 'delta.clustering';

/** An immutable view of a table at one version. It holds no tombstones, which are read from the log on demand. */
export class Snapshot implements TableLayout {
  private constructor(
    readonly version: number,
    readonly metadata: Metadata,
    readonly protocol: Protocol,
    readonly txns: ReadonlyMap<string, Txn>,
    readonly domains: ReadonlyMap<string, DomainMetadata>,
    private readonly fileSet: FileSet,
    /** The time of this version's commit, if the table has in-commit timestamps. */
    readonly inCommitTimestamp: number | undefined,
  ) {}

  /** Builds a snapshot from the actions of version 0 or of a log checkpoint. Errors name the file `source`. */
  static start(version: number, actions: Actions, source: string, kind: 'commit' | 'checkpoint' = 'commit'): Snapshot {
    const { metadata, protocol, adds } = actions;
    if (!metadata || !protocol) {
      const message = `The log file ${source} is damaged: it has no ${metadata ? 'protocol' : 'metaData'} action`;
      throw new SiltError('corrupt', 'CORRUPT_LOG', message);
    }
    // A log checkpoint names each file once. A commit may repeat a file, so its files are deduplicated.
    const files = kind === 'commit' ? FileSet.of([]).change(adds, []) : FileSet.of(adds);
    const empty = new Snapshot(version - 1, metadata, protocol, new Map(), new Map(), files, undefined);
    return empty.next({ ...actions, adds: [], removes: [] });
  }

  next(actions: Actions): Snapshot {
    const { txns, domains, commitInfo } = actions;
    const allDomains = new Map([...this.domains, ...domains.map((each) => [each.domain, each] as const)]);
    return new Snapshot(
      this.version + 1,
      actions.metadata ?? this.metadata,
      actions.protocol ?? this.protocol,
      txns.length === 0 ? this.txns : new Map([...this.txns, ...txns.map((txn) => [txn.appId, txn] as const)]),
      domains.length === 0 ? this.domains : new Map([...allDomains].filter(([, domain]) => !domain.removed)),
      this.fileSet.change(actions.adds, actions.removes),
      typeof commitInfo?.inCommitTimestamp === 'number' ? commitInfo.inCommitTimestamp : undefined,
    );
  }

  /** Returns the same version with more live files. */
  withFiles(adds: readonly AddFile[]): Snapshot {
    const { version, metadata, protocol, txns, domains, fileSet, inCommitTimestamp } = this;
    return new Snapshot(version, metadata, protocol, txns, domains, fileSet.change(adds, []), inCommitTimestamp);
  }

  get schema(): Schema {
    return schemaOf(this.metadata);
  }

  get partitionColumns(): readonly string[] {
    return this.metadata.partitionColumns;
  }

  /** The physical paths of the clustering columns. The list is empty unless the table is clustered. */
  get clusteringColumns(): string[][] {
    const columns = this.domainSettings(CLUSTERING_DOMAIN).clusteringColumns;
    return Array.isArray(columns) ? columns.map((path) => [path].flat().map(String)) : [];
  }

  get numFiles(): number {
    return this.fileSet.count;
  }

  get sizeInBytes(): number {
    return this.fileSet.bytes;
  }

  txn(appId: string): Txn | undefined {
    return this.txns.get(appId);
  }

  /** Returns the live files, oldest first. With a predicate, it leaves out files that cannot hold a matching row. */
  files(predicate?: Predicate): AddFile[] {
    const files = this.fileSet.list();
    return predicate ? files.filter(fileFilter(this, predicate)) : files;
  }

  /** Returns the first of `files` that is not live in this version. */
  firstMissing<File extends AddFile | RemoveFile>(files: readonly File[]): File | undefined {
    return this.fileSet.firstMissing(files);
  }

  /** Returns the parsed configuration of one of Delta's own domains, or an empty object if the table lacks it. */
  domainSettings(domain: string): Record<string, unknown> {
    const text = this.domains.get(domain)?.configuration;
    try {
      return text ? { ...JSON.parse(text) } : {};
    } catch (cause) {
      throw new SiltError('corrupt', 'CORRUPT_LOG', `The table's domain ${domain} is not valid JSON`, { cause });
    }
  }
}
