import { messageOf, SiltError } from '../core/errors.js';
import { noActions } from './actions.js';
import type { Actions, AddFile, CdcFile, CommitInfo, DeletionVector, DomainMetadata } from './actions.js';
import type { Metadata, Protocol, RemoveFile, Txn } from './actions.js';

type Json = Record<string, unknown>;

const NO_VALUES = Object.freeze({});

/** Parses JSON lines of actions, skipping the actions and fields that Silt does not know. Errors name `file`. */
export function parseActions(bytes: Buffer, file: string): Actions {
  const actions = noActions();
  let found = false;
  for (let start = 0, number = 1; start < bytes.length; number++) {
    const feed = bytes.indexOf(10, start);
    const end = feed === -1 ? bytes.length : feed;
    const line = bytes.toString('utf8', start, end);
    start = end + 1;
    if (line.trim() === '') continue;
    found = true;
    try {
      readAction(line, actions);
    } catch (cause) {
      throw damagedLogFile(file, `line ${number}: ${messageOf(cause)}`, cause);
    }
  }
  if (!found) throw damagedLogFile(file, 'it is empty');
  return actions;
}

export function damagedLogFile(file: string, reason: string, cause?: unknown): SiltError {
  return new SiltError('corrupt', 'CORRUPT_LOG', `The log file ${file} is damaged: ${reason}`, { cause });
}

export function readAction(line: string, actions: Actions): void {
  const json = object(JSON.parse(line), 'the action');
  if (json.add != null) actions.adds.push(readAdd(json.add));
  if (json.remove != null) actions.removes.push(readRemove(json.remove));
  if (json.cdc != null) actions.cdc.push(readCdc(object(json.cdc, 'cdc')));
  if (json.txn != null) actions.txns.push(readTxn(object(json.txn, 'txn'), line));
  if (json.metaData != null) actions.metadata = readMetadata(object(json.metaData, 'metaData'));
  if (json.protocol != null) actions.protocol = readProtocol(object(json.protocol, 'protocol'));
  if (json.domainMetadata != null) actions.domains.push(readDomain(object(json.domainMetadata, 'domainMetadata')));
  if (json.sidecar != null) actions.sidecars.push(text(object(json.sidecar, 'sidecar').path, 'sidecar.path'));
  if (typeof json.commitInfo === 'object' && json.commitInfo) actions.commitInfo = json.commitInfo as CommitInfo;
}

export function readAdd(value: unknown): AddFile {
  const json = object(value, 'add');
  return {
    path: text(json.path, 'add.path'),
    partitionValues: optional(json.partitionValues, 'add.partitionValues', textMap) ?? NO_VALUES,
    size: count(json.size, 'add.size'),
    modificationTime: optional(json.modificationTime, 'add.modificationTime', integer) ?? 0,
    dataChange: json.dataChange !== false,
    stats: typeof json.stats === 'string' ? json.stats : undefined,
    tags: optional(json.tags, 'add.tags', textMap),
    deletionVector: optional(json.deletionVector, 'deletionVector', readVector),
    baseRowId: optional(json.baseRowId, 'add.baseRowId', integer),
    defaultRowCommitVersion: optional(json.defaultRowCommitVersion, 'add.defaultRowCommitVersion', integer),
    clusteringProvider: optional(json.clusteringProvider, 'add.clusteringProvider', text),
  };
}

export function readRemove(value: unknown): RemoveFile {
  const json = object(value, 'remove');
  return {
    path: text(json.path, 'remove.path'),
    deletionTimestamp: optional(json.deletionTimestamp, 'remove.deletionTimestamp', integer),
    dataChange: json.dataChange !== false,
    extendedFileMetadata: json.extendedFileMetadata === true,
    partitionValues: optional(json.partitionValues, 'remove.partitionValues', textMap),
    size: optional(json.size, 'remove.size', integer),
    deletionVector: optional(json.deletionVector, 'deletionVector', readVector),
    baseRowId: optional(json.baseRowId, 'remove.baseRowId', integer),
    defaultRowCommitVersion: optional(json.defaultRowCommitVersion, 'remove.defaultRowCommitVersion', integer),
  };
}

function readCdc(json: Json): CdcFile {
  const { path, partitionValues, size } = readAdd(json);
  return { path, partitionValues, size, dataChange: false };
}

function readVector(value: unknown, name: string): DeletionVector {
  const json = object(value, name);
  return {
    storageType: text(json.storageType, `${name}.storageType`),
    pathOrInlineDv: text(json.pathOrInlineDv, `${name}.pathOrInlineDv`),
    offset: optional(json.offset, `${name}.offset`, count),
    sizeInBytes: count(json.sizeInBytes, `${name}.sizeInBytes`),
    cardinality: count(json.cardinality, `${name}.cardinality`),
  };
}

function readTxn(json: Json, line: string): Txn {
  const txn = {
    appId: text(json.appId, 'txn.appId'),
    version: integer(json.version, 'txn.version'),
    lastUpdated: optional(json.lastUpdated, 'txn.lastUpdated', integer),
  };
  if (Number.isSafeInteger(txn.version)) return txn;
  return { ...txn, exactVersion: /[{,]\s*"version"\s*:\s*(-?\d+)/.exec(line)?.[1] };
}

function readMetadata(json: Json): Metadata {
  const format = optional(json.format, 'metaData.format', object) ?? {};
  return {
    id: text(json.id, 'metaData.id'),
    name: optional(json.name, 'metaData.name', text),
    description: optional(json.description, 'metaData.description', text),
    format: {
      provider: optional(format.provider, 'metaData.format.provider', text) ?? 'parquet',
      options: settings(format.options, 'metaData.format.options'),
    },
    // Spark leaves the schema out of a table that was created without columns.
    schemaString: optional(json.schemaString, 'metaData.schemaString', text) ?? '{"type":"struct","fields":[]}',
    partitionColumns: optional(json.partitionColumns, 'metaData.partitionColumns', textList) ?? [],
    configuration: settings(json.configuration, 'metaData.configuration'),
    createdTime: optional(json.createdTime, 'metaData.createdTime', integer),
  };
}

function readProtocol(json: Json): Protocol {
  const readerFeatures = optional(json.readerFeatures, 'protocol.readerFeatures', textList);
  const writerFeatures = optional(json.writerFeatures, 'protocol.writerFeatures', textList);
  const minReaderVersion = count(json.minReaderVersion, 'protocol.minReaderVersion');
  const minWriterVersion = count(json.minWriterVersion, 'protocol.minWriterVersion');
  return {
    minReaderVersion,
    minWriterVersion,
    ...((minReaderVersion >= 3 || readerFeatures?.length) && { readerFeatures: readerFeatures ?? [] }),
    ...((minWriterVersion >= 7 || writerFeatures?.length) && { writerFeatures: writerFeatures ?? [] }),
  };
}

function readDomain(json: Json): DomainMetadata {
  return {
    domain: text(json.domain, 'domainMetadata.domain'),
    configuration: optional(json.configuration, 'domainMetadata.configuration', text) ?? '',
    removed: json.removed === true,
  };
}

function optional<T>(value: unknown, name: string, read: (value: unknown, name: string) => T): T | undefined {
  return value == null ? undefined : read(value, name);
}

function object(value: unknown, name: string): Json {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) throw new Error(`${name} is not an object`);
  return value as Json;
}

function text(value: unknown, name: string): string {
  if (typeof value !== 'string') throw new Error(`${name} is not a string`);
  return value;
}

function integer(value: unknown, name: string): number {
  if (!Number.isInteger(value)) throw new Error(`${name} is not an integer`);
  return value as number;
}

function count(value: unknown, name: string): number {
  if (integer(value, name) < 0) throw new Error(`${name} is negative`);
  return value as number;
}

function textList(value: unknown, name: string): string[] {
  if (!Array.isArray(value)) throw new Error(`${name} is not a list`);
  return value.map((each) => text(each, name));
}

function textMap(value: unknown, name: string): Record<string, string | null> {
  const json = object(value, name);
  for (const key in json) {
    if (typeof json[key] === 'number' || typeof json[key] === 'boolean') json[key] = String(json[key]);
    else if (json[key] !== null) text(json[key], `${name}.${key}`);
  }
  return json as Record<string, string | null>;
}

function settings(value: unknown, name: string): Record<string, string> {
  const entries = Object.entries(optional(value, name, textMap) ?? {});
  return Object.fromEntries(entries.filter((entry): entry is [string, string] => entry[1] !== null));
}

/** Yields one line of JSON for each action. `commitInfo` comes first, as in-commit timestamps require. */
export function* formatActions(actions: Actions): Generator<string> {
  const { commitInfo, protocol, metadata } = actions;
  if (commitInfo) yield JSON.stringify({ commitInfo });
  if (protocol) yield JSON.stringify({ protocol });
  if (metadata) yield JSON.stringify({ metaData: metadata });
  for (const { appId, version, exactVersion, lastUpdated } of actions.txns) {
    const updated = lastUpdated === undefined ? '' : `,"lastUpdated":${lastUpdated}`;
    yield `{"txn":{"appId":${JSON.stringify(appId)},"version":${exactVersion ?? version}${updated}}}`;
  }
  for (const domainMetadata of actions.domains) yield JSON.stringify({ domainMetadata });
  for (const remove of actions.removes) yield JSON.stringify({ remove });
  for (const add of actions.adds) yield JSON.stringify({ add });
  for (const cdc of actions.cdc) yield JSON.stringify({ cdc });
}
