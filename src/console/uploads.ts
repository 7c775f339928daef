import { upload } from './api.js';
import { Shared } from './shared-state.js';

export interface Upload {
  path: string;
  file: File;
}

export interface UploadState {
  waiting: number;
  done: number;
  current?: { path: string; share: number };
  failures: string[];
}

/** Uploads go on while the user looks at other pages. */
export const uploads = new Shared<UploadState>({ waiting: 0, done: 0, failures: [] });

let queue = Promise.resolve();

/** Queues files for upload. They are sent one at a time, so that they arrive in the order given. */
export function enqueue(files: Upload[]): void {
  const change = (part: Partial<UploadState>): void => uploads.set({ ...uploads.value, ...part });
  const before = uploads.value.waiting;
  change({ waiting: before + files.length, ...(before === 0 && { done: 0, failures: [] }) });
  for (const { path, file } of files) {
    queue = queue.then(async () => {
      try {
        await upload(path, file, (share) => change({ current: { path, share } }));
        change({ done: uploads.value.done + 1 });
      } catch (error) {
        change({ failures: [...uploads.value.failures, `${path}: ${(error as Error).message}`] });
      }
      change({ waiting: uploads.value.waiting - 1, current: undefined });
    });
  }
}

addEventListener('beforeunload', (event) => uploads.value.waiting > 0 && event.preventDefault());

/** Lists the files that were dropped on the page, including those inside dropped folders, with their relative paths. */
export async function droppedFiles({ items }: DataTransfer): Promise<Upload[]> {
  // The browser allows reading the items only during the drop event, so this must come before any await.
  const dropped = [...items].map((item) => item.webkitGetAsEntry() ?? item.getAsFile());
  const found = dropped.map((each) =>
    each instanceof File ? [{ path: each.name, file: each }] : each ? walk(each) : [],
  );
  return (await Promise.all(found)).flat();
}

async function walk(entry: FileSystemEntry): Promise<Upload[]> {
  if (entry.isFile) {
    const file = await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
    return [{ path: entry.fullPath, file }];
  }
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  const found: Upload[] = [];
  for (;;) {
    const page = await new Promise<FileSystemEntry[]>((resolve, reject) => reader.readEntries(resolve, reject));
    if (page.length === 0) return found;
    for (const inner of page) found.push(...(await walk(inner)));
  }
}
