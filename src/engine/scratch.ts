import { mkdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { makeScratchFolder } from '../core/scratch.js';
import { localFailure } from './failures.js';

/** An engine's private folder for temporary files. It is created on first use and removed when the engine closes. */
export class Scratch {
  private folder?: string;
  private count = 0;

  constructor(private readonly parent: string) {}

  newPath(extension: string): string {
    try {
      this.folder ??= makeScratchFolder('engine', this.parent);
      // The system may clean its temporary folder while the daemon runs, so the folder is recreated if it is gone.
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
