import type { Job } from '../../../engine/job.js';
import type { Entry } from '../../../storage/store.js';
import type { SeenInput } from '../../../stream/ledger/keeper.js';
import type { FileLedger } from './file-ledger.js';
import { NO_COUNTS, type Receipt } from './receipt.js';

const MAX_NOTES = 10_000;

type Note = { entry: Entry } & ({ reason: string } | { touched: Receipt });

/** What is worth a receipt but not a commit of its own. It goes into the next batch, if one comes. */
export class Notes {
  private readonly notes = new Map<string, Note>();

  failed(path: string, entry: Entry, reason: string): void {
    this.add(path, { entry, reason });
  }

  /** Saves the next start from reading the file again, and keeps its inode known. */
  touched(path: string, entry: Entry, receipt: Receipt): void {
    this.add(path, { entry, touched: receipt });
  }

  forget(path: string): void {
    this.notes.delete(path);
  }

  sightings(): SeenInput[] {
    return [...this.notes].flatMap(([path, note]) =>
      'reason' in note ? [{ path, size: note.entry.size, state: 'failed' as const, reason: note.reason }] : [],
    );
  }

  /** The notes as receipts, but for files that the batch has `others` for, under any name. `landed` forgets them. */
  async collect(
    job: Job,
    ledger: FileLedger,
    others: readonly Receipt[],
  ): Promise<{ receipts: Receipt[]; landed(): void }> {
    const notes = [...this.notes];
    const taken = new Set(notes.length > 0 ? others.flatMap(({ path, inode = path }) => [path, inode]) : []);
    const known = await ledger.lookup(
      job,
      notes.map(([path]) => path).filter((path) => ledger.mayKnow(path)),
    );
    const receipts = notes.flatMap(([path, note]): Receipt[] => {
      const newest = known.get(path)?.at(-1);
      const { size, modifiedMs, tag, inode } = note.entry;
      if (taken.has(path) || taken.has(inode ?? path)) return [];
      if ('touched' in note)
        return newest?.batchId === note.touched.batchId ? [{ ...newest, modifiedMs, tag, inode }] : [];
      const failure = { state: 'failed', reason: note.reason, size } as const;
      if (newest && !newest.ended) return [{ ...newest, ...failure }];
      const generation = (newest?.generation ?? -1) + 1;
      // A file that has gone on under another name has lost nothing.
      if (newest?.ended === 'rotated' || ledger.mayKnowIdentity(note.entry)) return [];
      return [{ path, generation, batchId: -1, timeMs: 0, modifiedMs, tag, ...failure, ...NO_COUNTS }];
    });
    const landed = (): void => {
      for (const [path, note] of notes) if (this.notes.get(path) === note) this.notes.delete(path);
    };
    return { receipts, landed };
  }

  private add(path: string, note: Note): void {
    if (this.notes.size < MAX_NOTES) this.notes.set(path, note);
  }
}
