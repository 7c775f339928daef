import { randomUUID } from 'node:crypto';
import { buffer, text } from 'node:stream/consumers';
import { SiltError } from '../core/errors.js';
import { silentLogger } from '../core/logger.js';
import type { Flags } from '../daemon/config.js';
import { Client, errorFromReply } from './client.js';

export interface Statements {
  sql: string;
  signal: AbortSignal;
}

/** Runs statements in one session, either in this process or in a daemon. Both reply in the HTTP API's formats. */
export interface SqlBackend {
  /** Returns the JSON reply. If a statement fails, the reply still holds the results of those before it. */
  json(statements: Statements, limit: number): Promise<{ reply: Buffer; failure?: unknown }>;
  /** Passes the last statement's result to `write`, in chunks. */
  streamed(
    statements: Statements,
    options: { format: 'csv' | 'ndjson'; limit?: number },
    write: (chunks: AsyncIterable<string | Buffer>) => Promise<void>,
  ): Promise<void>;
  close(): Promise<void>;
}

export function remoteBackend(url: string | undefined): SqlBackend {
  const client = new Client(url, process.env);
  const session = randomUUID();
  return {
    async json({ sql, signal }, limit) {
      const response = await client.send('POST', '/v1/sql', { sql, session, limit }, signal);
      const reply = await buffer(response);
      if (response.statusCode === 200) return { reply };
      const failure = errorFromReply(response, reply.toString());
      if (!reply.includes('"results":')) throw failure;
      return { reply, failure };
    },
    async streamed({ sql, signal }, options, write) {
      const response = await client.send('POST', '/v1/sql', { sql, session, ...options }, signal);
      if (response.statusCode !== 200) throw errorFromReply(response, await text(response));
      await write(response);
    },
    close: async () => undefined,
  };
}

/**
 * Opens the data folder as a daemon does, but starts no stream. A daemon may be running on the same folder, because
 * Delta's commits detect concurrent writers.
 */
export async function localBackend(flags: Flags): Promise<SqlBackend> {
  const { loadConfig } = await import('../daemon/config.js');
  const { contextOptions, openContext } = await import('../daemon/context.js');
  const { openSql, storedStreams } = await import('../daemon/sql.js');
  const { JsonResults } = await import('../http/results/json.js');
  const { encodeResult } = await import('../http/results/streamed.js');

  const config = await loadConfig(flags, process.env);
  const context = await openContext(contextOptions(config), silentLogger);
  const streams = storedStreams(context);
  const service = await openSql(context, streams.find, config.limits);
  const session = 'cli';
  return {
    async json(statements, limit) {
      const results = new JsonResults(limit, config.limits.maxResultBytes);
      try {
        await service.execute({ ...statements, session }, (result) => results.add(result));
        return { reply: results.all() };
      } catch (failure) {
        if (!(failure instanceof SiltError)) throw failure;
        const { code, message, details } = failure;
        return { reply: results.all({ error: { code, message, ...details } }), failure };
      }
    },
    streamed: (statements, { format, limit }, write) =>
      service.execute({ ...statements, session }, async (result) => {
        if (result.last) await write(encodeResult(result, format, limit));
      }),
    async close() {
      await streams.close();
      await context.close();
    },
  };
}
