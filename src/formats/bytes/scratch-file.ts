import { appendFileSync } from 'node:fs';
import { localFailure } from '../../engine/failures.js';
import type { Job } from '../../engine/job.js';
import { bufferContent, fileContent, type Content } from './content.js';

/** Small enough that a write to the page cache does not hold up the event loop. */
const BUFFER_BYTES = 2 ** 20;

/** Collects bytes in a file that is deleted with its job. The file is made only when it is needed. */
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
    // A small part of a large buffer would keep all of it in memory.
    this.pending.push(bytes.buffer.byteLength > 4 * bytes.length + 8192 ? Buffer.from(bytes) : bytes);
    this.size += bytes.length;
    if (this.size - this.written >= BUFFER_BYTES) this.flush();
  }

  /** Writes what is pending, and gives the file's path. */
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
