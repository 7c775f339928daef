import type { Entry } from '../../../storage/store.js';
import { identityKeys, isFinished, looksUnchanged } from './keys.js';
import type { Receipt } from './receipt.js';

/** How many generations of a path are looked at: enough for a rotation that is noticed late. */
export const GENERATIONS_KEPT = 3;

interface ReceiptBatch {
  receipts: Receipt[];
}

/** The receipts of the batches that are committed but not yet compacted into a segment. */
export class RecentBatches {
  readonly batches: ReceiptBatch[] = [];
  receiptCount = 0;
  /** Each path's generations, oldest first. */
  readonly byPath = new Map<string, Receipt[]>();
  /** The current entries of files whose time has changed since their receipt, but whose content has not. */
  readonly touched = new Map<string, Entry>();
  /** The inode numbers seen so far. `identities` costs more to build, so it waits until a number comes again. */
  private readonly inodeNumbers = new Set<number>();
  private readonly identities = new Map<number, Receipt>();
  private indexedBatches = 0;

  add(batch: ReceiptBatch): void {
    this.batches.push(batch);
    this.receiptCount += batch.receipts.length;
    for (const receipt of batch.receipts) {
      const before = this.byPath.get(receipt.path);
      const generations = before ? withReceipt(before, receipt) : [receipt];
      this.byPath.set(receipt.path, generations);
      if (before && generations.at(-1) === receipt) this.touched.delete(receipt.path);
      if (receipt.inode !== undefined) this.inodeNumbers.add(parseInt(receipt.inode));
    }
  }

  /** Tells whether a file is fully read and unchanged. Returns undefined if these batches lack its path. */
  isUnchanged(path: string, entry: Entry): boolean | undefined {
    const newest = this.byPath.get(path)?.at(-1);
    return newest && isFinished(newest) && looksUnchanged(this.touched.get(path) ?? newest, entry);
  }

  /** The receipts that share an identity key with a file. */
  byIdentity(entry: Entry): Receipt[] {
    if (entry.inode === undefined || !this.inodeNumbers.has(parseInt(entry.inode))) return [];
    while (this.indexedBatches < this.batches.length) this.index(this.batches[this.indexedBatches++]);
    return identityKeys(entry).flatMap((key) => this.identities.get(key) ?? []);
  }

  private index({ receipts }: ReceiptBatch): void {
    for (const receipt of receipts) {
      for (const key of receipt.ended === 'rotated' ? [] : identityKeys(receipt)) {
        // The generations of a file that is written over in place share its inode, which goes with the newest.
        const held = this.identities.get(key);
        if (held?.path !== receipt.path || held.generation <= receipt.generation) this.identities.set(key, receipt);
      }
    }
  }
}

/** A path's newest generations, oldest first, after one more receipt. */
export function withReceipt(generations: readonly Receipt[], receipt: Receipt): Receipt[] {
  return [...generations.filter((each) => each.generation !== receipt.generation), receipt]
    .sort((a, b) => a.generation - b.generation)
    .slice(-GENERATIONS_KEPT);
}
