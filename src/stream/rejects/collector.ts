import type { Row } from '../../core/values.js';
import { publishParquet } from '../../parquet/files.js';
import { child } from '../../storage/location.js';
import type { LocatedStream } from '../context.js';
import type { Counts, LedgerEntry } from '../ledger-entry.js';
import { type BatchRejects, REJECT_ROWS, rejectRow, type StoredReject } from './reject.js';

/** Rejects up to this size go into the batch record itself, which saves a small batch a write. */
const INLINE_CHARS = 32 << 10;
/**
 * Beyond this size, rejects are written to a file. Compacting the ledger holds several copies of one such file in
 * memory.
 */
const BUFFER_CHARS = 4 << 20;
const CHARS_PER_REJECT = 200;

/** `input` is a position in the batch's list of inputs. A row from many inputs, such as an aggregate, has none. */
export type NewReject = { input?: number; line?: number; text: string; reason: string };

/** Accounts for the source's rows that do not reach the table. */
export interface RejectCollector {
  reject(rejects: readonly NewReject[]): Promise<void>;
  /** Counts rows that the user's own filter or deduplication dropped. */
  drop(input: number, rows: number): void;
  /** The source calls this first, to name its inputs. */
  begin(inputs: readonly { path: string; origin?: string }[]): void;
  /** Stores rejects without changing any counts. The source uses it for those that its receipts already count. */
  keep(rejects: readonly NewReject[]): Promise<void>;
}

/** Collects the rejects of one attempt, and what became of rows after the source had counted them. */
export class BatchRejectCollector implements RejectCollector {
  droppedRows = 0;
  private inputs: readonly { path: string; origin?: string }[] = [];
  private soleInput: number | undefined;
  private buffer: StoredReject[] = [];
  private bufferChars = 0;
  private readonly files: string[] = [];
  private stored = 0;
  private readonly lost = new Map<number, Omit<Counts, 'rows'>>();

  constructor(
    private readonly setup: LocatedStream,
    private readonly batch: { batchId: number; timeMs: number; filePrefix: string },
  ) {}

  begin(inputs: readonly { path: string; origin?: string }[]): void {
    this.inputs = inputs;
  }

  async reject(rejects: readonly NewReject[]): Promise<void> {
    for (const { input = this.soleInput } of rejects) if (input !== undefined) this.lostFrom(input).rejectedRows++;
    await this.keep(rejects);
  }

  drop(input: number, rows: number): void {
    this.lostFrom(input).droppedRows += rows;
    this.droppedRows += rows;
  }

  async keep(rejects: readonly NewReject[]): Promise<void> {
    for (const { input = this.soleInput, line, text, reason } of rejects) {
      const from = input === undefined ? undefined : this.inputs[input];
      const path = from?.path ?? this.setup.locations.sourceId;
      this.add({ path, line: line ?? null, text, reason, origin: from?.origin ?? null });
    }
    if (this.bufferChars > BUFFER_CHARS) await this.flush();
  }

  private add(reject: StoredReject): void {
    this.buffer.push(reject);
    this.bufferChars += reject.text.length + reject.reason.length + CHARS_PER_REJECT;
  }

  /**
   * Takes over the rejects of a batch that is staged again from its files. New rejects can name their input only if the
   * batch had just one.
   */
  resume({ rejects: { inline, files, count }, receipts }: { rejects: BatchRejects; receipts: LedgerEntry[] }): void {
    const read = receipts.filter((receipt) => receipt.read);
    this.inputs = receipts.map(({ path }) => ({ path }));
    this.soleInput = read.length === 1 ? receipts.indexOf(read[0]) : undefined;
    this.files.push(...files);
    this.stored = count - inline.length;
    for (const reject of inline) this.add(reject);
  }

  /** Makes the rejects durable, and corrects the receipts for rows rejected or dropped after decoding. */
  async finish(receipts: LedgerEntry[]): Promise<BatchRejects> {
    if (this.bufferChars > INLINE_CHARS) await this.flush();
    for (const [input, { rejectedRows, droppedRows }] of this.lost) {
      for (const counts of [receipts[input], receipts[input]?.read]) {
        if (!counts) continue;
        counts.rows -= rejectedRows + droppedRows;
        counts.rejectedRows += rejectedRows;
        counts.droppedRows += droppedRows;
      }
    }
    return { inline: this.buffer, files: this.files, count: this.stored + this.buffer.length };
  }

  private lostFrom(input: number): Omit<Counts, 'rows'> {
    const counts = this.lost.get(input) ?? { rejectedRows: 0, droppedRows: 0 };
    this.lost.set(input, counts);
    return counts;
  }

  private async flush(): Promise<void> {
    const { engine, lake, locations } = this.setup;
    const rows: Row[] = this.buffer.map((reject) => rejectRow(this.batch, this.stored++, reject));
    const name = `${this.batch.filePrefix}-${this.files.length}.parquet`;
    this.files.push(name);
    [this.buffer, this.bufferChars] = [[], 0];
    // The file is written in a separate job, since the batch's job may be streaming a result.
    await engine.withJob({ kind: 'stream' }, (job) =>
      publishParquet(job, lake.store, child(locations.checkpoint, 'rejects', name), { schema: REJECT_ROWS, rows }),
    );
  }
}
