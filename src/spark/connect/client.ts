/** A Spark Connect client. It imports gRPC, so only a stream with `engine: spark` loads it. */
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import * as grpc from '@grpc/grpc-js';
import { messageOf, SiltError } from '../../core/errors.js';
import { arrayOf, type DataType, decimal, type Field, mapOf, structOf } from '../../core/types.js';
import type { Location } from '../../storage/store.js';
import { parseAddress, type SparkAddress, type SparkConfig } from './address.js';
import { readTextColumn } from './arrow.js';
import { failureOf } from './failures.js';
import {
  INTERRUPT_BY_OPERATION_ID,
  method,
  type Responses,
  SAVE_MODE_ERROR_IF_EXISTS,
  type WireType,
} from './messages.js';
import { hadoopPath, select, type SparkRelation } from './plans.js';

const MIN_MAJOR_VERSION = 4;
/** The time limit of a call that starts no job. A new server takes some seconds over its first call. */
const CALL_TIMEOUT_MS = 60_000;
const INTERRUPT_TIMEOUT_MS = 5000;

const CHANNEL: grpc.ChannelOptions = {
  'grpc.max_receive_message_length': 128 << 20,
  // A job may be silent for hours, so only pings show that its server has gone. Servers refuse more frequent ones.
  'grpc.keepalive_time_ms': 300_000,
  'grpc.max_reconnect_backoff_ms': 5000,
};

/** Silt's reader of Arrow results works only under these settings. */
const RESULT_SETTINGS = {
  'spark.sql.execution.arrow.useLargeVarTypes': 'false',
  'spark.sql.execution.arrow.compression.codec': 'none',
};

interface Session {
  sessionId: string;
  /** This field makes a server report a lost session. Without it, the server opens a new one with no settings. */
  clientObservedServerSideSessionId?: string;
}

/** Opens a session at first need, and again after it was lost. A call's signal cancels the call and its job. */
export class SparkClient {
  private readonly address: SparkAddress;
  private readonly channel: grpc.Client;
  private session: Session | undefined;

  constructor(
    config: SparkConfig,
    private readonly settings: Record<string, string>,
  ) {
    this.address = parseAddress(config);
    const { credentials } = grpc;
    const security = this.address.tls ? credentials.createSsl(authorityOf(config)) : credentials.createInsecure();
    this.channel = new grpc.Client(this.address.target, security, CHANNEL);
  }

  /** Returns a relation's column types without running it. A type that Delta cannot store is undefined. */
  async typesOf(root: SparkRelation, signal: AbortSignal): Promise<(DataType | undefined)[]> {
    const { schema } = await this.inSession(signal, (session) =>
      this.call('AnalyzePlan', { ...session, schema: { plan: { root } } }, signal),
    );
    return schema.schema.struct.fields.map(({ type }) => typeOf(type));
  }

  /** Fetches a small result as JSON rows, in which a null column is missing. */
  async collect<Row>(relation: SparkRelation, signal: AbortSignal): Promise<Row[]> {
    const root = select('SELECT to_json(struct(*)) FROM answer', { answer: relation });
    const batches = await this.execute({ root }, signal);
    return batches.flatMap(readTextColumn).map((row) => JSON.parse(row) as Row);
  }

  /** Writes Parquet files into a new folder. When it resolves, the folder holds only those of successful tasks. */
  async writeParquet(
    input: SparkRelation,
    folder: Location,
    partitioningColumns: string[],
    signal: AbortSignal,
  ): Promise<void> {
    const options = { compression: 'snappy', 'mapreduce.fileoutputcommitter.marksuccessfuljobs': 'false' };
    const [path, mode] = [hadoopPath(folder), SAVE_MODE_ERROR_IF_EXISTS];
    const writeOperation = { input, source: 'parquet', path, mode, partitioningColumns, options };
    await this.execute({ command: { writeOperation } }, signal);
  }

  private execute(plan: object, signal: AbortSignal): Promise<Buffer[]> {
    return this.inSession(signal, async (session) => {
      const operationId = randomUUID();
      const request = this.request({ ...session, plan, operationId });
      const responses = this.channel.makeServerStreamRequest(...method('ExecutePlan'), request, this.metadata());
      const cancel = (): void => responses.cancel();
      signal.addEventListener('abort', cancel);
      try {
        const batches: Buffer[] = [];
        for await (const { arrowBatch } of responses as AsyncIterable<Responses['ExecutePlan']>) {
          if (arrowBatch) batches.push(arrowBatch.data);
        }
        return batches;
      } catch (error) {
        if (signal.aborted) await this.interrupt(session, operationId);
        throw error;
      } finally {
        signal.removeEventListener('abort', cancel);
      }
    });
  }

  /** Cancels a job. If this call fails, the server still ends the job once it notices that nobody listens. */
  private async interrupt({ sessionId }: Session, operationId: string): Promise<void> {
    const request = { sessionId, operationId, interruptType: INTERRUPT_BY_OPERATION_ID };
    await this.call('Interrupt', request, AbortSignal.timeout(INTERRUPT_TIMEOUT_MS)).catch(() => undefined);
  }

  private async inSession<T>(
    signal: AbortSignal,
    work: (session: Session) => Promise<T>,
    isRepeat = false,
  ): Promise<T> {
    try {
      const session = (this.session ??= await this.openSession(signal));
      signal.throwIfAborted();
      return await work(session);
    } catch (error) {
      signal.throwIfAborted();
      const failure = failureOf(error, this.address.target);
      if (failure.code !== 'SPARK_SESSION_LOST' || isRepeat) throw failure;
      // The server has restarted, or has closed a session that was idle. The call was refused before it began.
      this.session = undefined;
      return this.inSession(signal, work, true);
    }
  }

  private async openSession(signal: AbortSignal): Promise<Session> {
    const sessionId = randomUUID();
    const { sparkVersion } = await this.call('AnalyzePlan', { sessionId, sparkVersion: {} }, signal);
    if (!(parseInt(sparkVersion?.version ?? '') >= MIN_MAJOR_VERSION)) {
      const message = `The server at ${this.address.target} runs Spark ${sparkVersion?.version}; Silt needs ${MIN_MAJOR_VERSION}.0 or later`;
      throw new SiltError('unsupported', 'SPARK_TOO_OLD', message);
    }
    const pairs = Object.entries({ ...this.settings, ...RESULT_SETTINGS }).map(([key, value]) => ({ key, value }));
    const { serverSideSessionId } = await this.call('Config', { sessionId, operation: { set: { pairs } } }, signal);
    return { sessionId, clientObservedServerSideSessionId: serverSideSessionId };
  }

  private call<Name extends keyof Responses>(
    name: Name,
    fields: object,
    signal: AbortSignal,
  ): Promise<Responses[Name]> {
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      const cancel = (): void => call.cancel();
      const options = { deadline: Date.now() + CALL_TIMEOUT_MS };
      const call = this.channel.makeUnaryRequest(
        ...method(name),
        this.request(fields),
        this.metadata(),
        options,
        (error, response) => {
          signal.removeEventListener('abort', cancel);
          if (response) resolve(response);
          else reject(error);
        },
      );
      signal.addEventListener('abort', cancel);
    });
  }

  private request(fields: object): object {
    return { ...fields, userContext: { userId: this.address.userId ?? 'silt' }, clientType: 'silt' };
  }

  private metadata(): grpc.Metadata {
    const metadata = new grpc.Metadata();
    for (const [name, value] of Object.entries(this.address.headers)) metadata.set(name, value);
    return metadata;
  }
}

function authorityOf({ caFile }: SparkConfig): Buffer | undefined {
  try {
    return caFile === undefined ? undefined : readFileSync(caFile);
  } catch (cause) {
    throw new SiltError('invalid', 'INVALID_CONFIG', `spark.caFile: ${messageOf(cause)}`, { cause });
  }
}

function typeOf(wire: WireType): DataType | undefined {
  switch (wire.kind) {
    case 'decimal':
      return decimal(wire.decimal.precision, wire.decimal.scale);
    case 'array': {
      const element = typeOf(wire.array.element);
      return element && arrayOf(element);
    }
    case 'map': {
      const [key, value] = [typeOf(wire.map.key), typeOf(wire.map.value)];
      return key && value && mapOf(key, value);
    }
    case 'struct': {
      const fields = wire.struct.fields.map(({ name, type }) => ({ name, type: typeOf(type), nullable: true }));
      return fields.every((each): each is Field => each.type !== undefined) ? structOf(fields) : undefined;
    }
    default:
      return wire.kind && { kind: wire.kind === 'timestampNtz' ? 'timestamp_ntz' : wire.kind };
  }
}
