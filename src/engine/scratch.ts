import { mkdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { makeScratchFolder } from '../core/scratch.js';
import { localFailure } from './failures.js';

/** A folder of one engine's own, made at first need and removed when it closes. */
export class Scratch {
  private folder?: string;
  private count = 0;

  constructor(private readonly parent: string) {}

  /** A path that does not exist yet. */
  newPath(extension: string): string {
    try {
      this.folder ??= makeScratchFolder('engine', this.parent);
      // Systems clear their temporary folders under long-running processes.
      mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    } catch (error) {
      throw localFailure(this.parent, error);
    }
    return join(this.folder, `${this.count++}${extension.replace(/^(?=[^.])/, '.')}`);
  }

  async remove(): Promise<void> {
    if (this.folder) await rm(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
