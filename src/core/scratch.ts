import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { codeOf } from './errors.js';

/** Makes a private folder under `parent`, after removing the folders that dead processes of this host left there. */
export function makeScratchFolder(purpose: string, parent = tmpdir()): string {
  const prefix = `silt-${purpose}-${createHash('sha256').update(hostname()).digest('hex').slice(0, 8)}-`;
  mkdirSync(parent, { recursive: true });
  for (const name of readdirSync(parent).filter((entry) => entry.startsWith(prefix))) {
    const folder = join(parent, name);
    try {
      if (isAbandoned(folder, parseInt(name.slice(prefix.length)))) rmSync(folder, { recursive: true, force: true });
    } catch {
      // The folder belongs to another user, or another process is removing it too.
    }
  }
  return mkdtempSync(join(resolve(parent), `${prefix}${process.pid}-`));
}

function isAbandoned(folder: string, pid: number): boolean {
  // A restarted container reuses the pid of its predecessor, so the age of the folder has to decide.
  if (pid === process.pid) return statSync(folder).mtimeMs < Date.now() - process.uptime() * 1000;
  try {
    return !process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}
