/** Divides a batch's files between Spark and the embedded decoder. */
import { mapLimit } from '../../core/async.js';
import { codeOf } from '../../core/errors.js';
import type { Schema } from '../../core/types.js';
import type { Job } from '../../engine/job.js';
import type { Decoded, DecodeRequest, Decoder, Input, Reject } from '../../formats/decoder.js';
import { Plan } from '../../formats/records/schema/plan.js';
import type { Settings } from '../../formats/settings.js';
import { STORE_CONCURRENCY } from '../../parquet/files.js';
import type { Cluster } from './cluster.js';
import { readHead, SAMPLE_BYTES, type TextFile } from './heads.js';
import { shareParquetFiles } from './parquet-files.js';
import type { Offer, Share, TakenFile } from './share.js';
import { shareTextFiles } from './text-files.js';

/** The rows of a batch that the decoder leaves to Spark, and that `SparkProcessor` has Spark write. */
export class SparkRows {
  readonly files: TakenFile[];
  readonly countByInput: ReadonlyMap<number, number>;

  constructor(
    readonly shares: Share[],
    /** How many of the schema's columns the shares have. Silt fills the others only for lines that are odd. */
    readonly width: number,
  ) {
    this.files = shares.flatMap((share) => share.files);
    this.countByInput = new Map(this.files.map(({ index, rows }) => [index, rows]));
  }
}

export class SparkDecoder implements Decoder {
  readonly declaredSchema?: Schema;
  readonly evolves: boolean;
  /** Set when Spark has failed on the data: the embedded engine can tell which rows were at fault. */
  keepsNextBatch = false;

  constructor(
    private readonly embedded: Decoder,
    private readonly settings: Settings,
    private readonly cluster: Cluster,
    private readonly onFailure: (error: unknown) => void,
  ) {
    [this.declaredSchema, this.evolves] = [embedded.declaredSchema, embedded.evolves];
  }

  async decode(job: Job, request: DecodeRequest): Promise<Decoded> {
    const plan = new Plan(this.settings, request.schema);
    const offers = this.keepsNextBatch || plan.root.list.length === 0 ? [] : offersOf(request.inputs);
    if (request.inputs.some(({ locate }) => locate)) this.keepsNextBatch = false;
    const shares = await this.share(job, offers, request.schema, plan);
    const decoded = shares.length > 0 ? await this.decodeRest(job, request, plan, shares) : undefined;
    return decoded ?? this.embedded.decode(job, request);
  }

  private async share(job: Job, offers: Offer[], schema: Schema | undefined, { root }: Plan): Promise<Share[]> {
    const { embedded: decoder, settings, cluster } = this;
    const [texts, parquet]: [TextFile[], Offer[]] = [[], []];
    await mapLimit(offers, STORE_CONCURRENCY, async (offer) => {
      const head = await offer.input.read(0, Math.min(offer.input.end, SAMPLE_BYTES));
      if (head.toString('latin1', 0, 4) === 'PAR1') {
        if (settings.format === 'auto' || settings.format === 'parquet') parquet.push(offer);
      } else {
        const text = await readHead(job, decoder, schema, offer, head);
        if (text) texts.push(text);
      }
    });
    const context = { job, cluster, decoder, settings, root, schema };
    const inOrder = (a: Offer, b: Offer): number => a.index - b.index;
    try {
      const ofText = await shareTextFiles(context, texts.sort(inOrder));
      return [...ofText, ...(await shareParquetFiles(context, parquet.sort(inOrder)))];
    } catch (error) {
      if (codeOf(error) !== 'SPARK_DATA_FAILED') throw error;
      this.onFailure(error);
      return [];
    }
  }

  /** Undefined, with no reject given, if the rest changes the schema that Spark's files were checked against. */
  private async decodeRest(
    job: Job,
    request: DecodeRequest,
    plan: Plan,
    shares: Share[],
  ): Promise<Decoded | undefined> {
    const taken = new Map(shares.flatMap(({ files }) => files).map((file) => [file.index, file]));
    const inputs = request.inputs.map((input, index): Input => {
      const file = taken.get(index);
      return file ? (file.remainder ?? { ...input, cursor: file.cursor }) : input;
    });
    // There is no cursor for half of a remainder.
    const maxBytes = [...taken.values()].some(({ remainder }) => remainder) ? Infinity : request.maxBytes;
    const decode = (onRejects: (rejects: Reject[]) => Promise<void>): Promise<Decoded> =>
      this.embedded.decode(job, { ...request, inputs, maxBytes, onRejects });
    let decoded = this.evolves ? await decode(async () => undefined) : undefined;
    if (decoded && JSON.stringify(decoded.schema) !== JSON.stringify(plan.schema)) return undefined;
    if (!decoded || decoded.results.some(({ rejectedRows }) => rejectedRows > 0))
      decoded = await decode(request.onRejects);
    return {
      ...decoded,
      results: decoded.results.map((result, index) => {
        const file = taken.get(index);
        return file ? { ...result, cursor: file.cursor, rows: result.rows + file.rows } : result;
      }),
      ignoredFields: [...new Set([...decoded.ignoredFields, ...shares.flatMap((share) => share.ignoredFields)])],
      delegated: new SparkRows(shares, plan.root.list.length),
    };
  }
}

function offersOf(inputs: readonly Input[]): Offer[] {
  return inputs.flatMap((input, index) => {
    const location = input.cursor?.offset || input.onlyLines || input.end < 4 ? undefined : input.locate?.();
    // Hadoop reads a colon in a name as the end of a scheme.
    return location === undefined || /:[^/]/.test(location) ? [] : [{ index, input, location }];
  });
}
