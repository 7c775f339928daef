import { appendFileSync } from 'node:fs';
import { localFailure } from '../../engine/failures.js';
import type { Job } from '../../engine/job.js';
import { bufferContent, fileContent, type Content } from './content.js';

/** Writes are synchronous, so each is kept small enough not to hold up the event loop. */
const BUFFER_BYTES = 2 ** 20;

/** Collects bytes in a file that is deleted with its job. The file is not created until the first flush. */
export class ScratchFile {
  size = 0;
  private path?: string;
  private pending: Uint8Array[] = [];
  private written = 0;

  constructor(
    private readonly job: Job,
    private readonly extension: string,
  ) {}

  append(bytes: Uint8Array): void {
    // A small slice is copied, since it would otherwise keep its whole buffer in memory.
    this.pending.push(bytes.buffer.byteLength > 4 * bytes.length + 8192 ? Buffer.from(bytes) : bytes);
    this.size += bytes.length;
    if (this.size - this.written >= BUFFER_BYTES) this.flush();
  }

  /** Writes the pending bytes, and returns the file's path. */
  flush(): string {
    this.path ??= this.job.scratchPath(this.extension);
    try {
      appendFileSync(this.path, this.pending.length === 1 ? this.pending[0] : Buffer.concat(this.pending));
    } catch (error) {
      throw localFailure(this.path, error);
    }
    [this.pending, this.written] = [[], this.size];
    return this.path;
  }

  content(maxInMemory: number): Content {
    const inMemory = this.path === undefined && this.size <= maxInMemory;
    return inMemory ? bufferContent(Buffer.concat(this.pending)) : fileContent(this.flush(), this.size);
  }
}
