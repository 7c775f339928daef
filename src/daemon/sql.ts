import { SiltError } from '../core/errors.js';
import type { Value } from '../core/values.js';
import { DEFAULT_LIMITS } from '../sql/requests.js';
import type { SqlService } from '../sql/service.js';
import type { StreamHost } from '../stream/contracts/setup.js';
import { awaitsCommit } from '../stream/file-names.js';
import type { Stream } from '../stream/stream.js';
import type { Limits } from './limits.js';
import { parseDefinition } from './source-kinds.js';
import { StreamRecords } from './stream-records.js';

/** Loads the SQL service, which a daemon that only ingests never needs, and gives it the streams' table functions. */
export async function openSql(
  context: StreamHost,
  findStream: (name: string) => Stream | Promise<Stream>,
  { queryTimeoutMs = DEFAULT_LIMITS.queryTimeoutMs }: Limits,
): Promise<SqlService> {
  const { SqlService } = await import('../sql/service.js');
  const named = async (args: Value[], caller: string): Promise<Stream> => {
    if (args.length === 1 && typeof args[0] === 'string') return findStream(args[0]);
    throw new SiltError('invalid', 'WRONG_NUM_ARGS', `${caller} takes a stream's name, as in ${caller}('iot')`);
  };
  return new SqlService({
    ...context,
    limits: { ...DEFAULT_LIMITS, queryTimeoutMs },
    isAwaitingCommit: awaitsCommit,
    tableFunctions: {
      stream_files: async (job, args) => (await named(args, 'stream_files')).filesRelation(job),
      stream_rejects: async (job, args) => (await named(args, 'stream_rejects')).rejectsRelation(job),
    },
  });
}

/** Lets SQL read the stored streams without a daemon. Each is opened on demand, and is never started. */
export function storedStreams(context: StreamHost): { find(name: string): Promise<Stream>; close(): Promise<void> } {
  const opened: Stream[] = [];
  return {
    async find(name) {
      const record = await new StreamRecords(context.lake).read(name);
      if (!record) throw new SiltError('not-found', 'STREAM_NOT_FOUND', `There is no stream ${name}`);
      const { Stream } = await import('../stream/stream.js');
      opened.push(new Stream(name, parseDefinition(record.definition), context));
      return opened.at(-1)!;
    },
    close: async () => void (await Promise.all(opened.map((stream) => stream.close()))),
  };
}
