import { mapLimit } from '../core/async.js';
import { typeName } from '../core/ddl.js';
import { messageOf, SiltError } from '../core/errors.js';
import { formatTimestamp } from '../core/values.js';
import type { Location } from '../storage/store.js';
import type { StreamContext, StreamLocations } from '../stream/context.js';
import type { Table } from '../table/table.js';
import type { TableSummary } from './views.js';

const OPEN_CONCURRENCY = 8;

export async function listTables(
  { catalog, lake, tables }: StreamContext,
  locations: (StreamLocations & { name: string })[],
  scrub: (message: string) => string,
): Promise<TableSummary[]> {
  const named = await catalog.list();
  const unnamed = [...new Set(locations.map(({ sink }) => sink))]
    .filter((sink) => !named.some(({ location }) => location === sink))
    .sort()
    .map((location: Location) => ({ name: lake.display(location), location, managed: false }));
  return mapLimit([...named, ...unnamed], OPEN_CONCURRENCY, async ({ name, location, managed }) => {
    const streams = locations.filter(({ sink }) => sink === location).map((each) => each.name);
    const summary = { name, path: lake.display(location), managed, streams };
    try {
      const { version = null, numFiles = 0, sizeInBytes = 0 } = (await tables.open(location).log.latest()) ?? {};
      return { ...summary, version, numFiles, sizeInBytes };
    } catch (error) {
      if (!(error instanceof SiltError)) throw error;
      return { ...summary, error: scrub(messageOf(error)) };
    }
  });
}

export async function describeTable({ lake }: StreamContext, table: Table): Promise<object> {
  const { version, schema, partitionColumns, numFiles, sizeInBytes, metadata, protocol } = await table.snapshot({});
  const [newest] = await table.log.history(1);
  return {
    path: lake.display(table.location),
    version,
    columns: schema.map(({ name, type }) => ({ name, type: typeName(type) })),
    notNullColumns: schema.filter(({ nullable }) => !nullable).map(({ name }) => name),
    partitionColumns,
    numFiles,
    sizeInBytes,
    properties: metadata.configuration,
    id: metadata.id,
    description: metadata.description ?? null,
    createdAt: isoTime(metadata.createdTime),
    lastModified: isoTime(newest?.timestamp),
    minReaderVersion: protocol.minReaderVersion,
    minWriterVersion: protocol.minWriterVersion,
    tableFeatures: [...new Set([...(protocol.readerFeatures ?? []), ...(protocol.writerFeatures ?? [])])].sort(),
  };
}

export async function tableHistory(table: Table, limit: number): Promise<object[]> {
  const absent = { operation: null, operationParameters: {}, operationMetrics: {}, userName: null };
  const entries = await table.log.history(limit);
  return entries.map(({ version, timestamp, ...rest }) => ({
    version,
    timestamp: isoTime(timestamp),
    ...absent,
    ...rest,
  }));
}

function isoTime(ms: number | undefined): string | null {
  return ms === undefined ? null : formatTimestamp(BigInt(Math.round(ms)) * 1000n);
}
