import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { ApiError, call, download, fileUrl, withParameters } from '../api.js';
import { bytes, counted, lakePath, moment } from '../format.js';
import { useAction, useLoad, usePaging } from '../hooks.js';
import { Button, Dialog, Field, Pager } from '../parts/controls.js';
import { Icon } from '../parts/icon.js';
import { Empty, Failure, Listing, Notice, Page } from '../parts/layout.js';
import { go, link } from '../route.js';
import type { FolderEntry, RegisteredView } from '../types.js';
import { droppedFiles, enqueue, type Upload, uploads } from '../uploads.js';

const PAGE_SIZE = 200;
const POLL_MS = 5000;

export function FilesPage({ folder }: { folder: string }): VNode {
  const paging = usePaging(folder);
  const { data, error, reload } = useLoad<{ entries: FolderEntry[]; next: string | null }>(
    withParameters(fileUrl(folder), { limit: PAGE_SIZE, after: paging.after }),
    { refresh: uploads.use().done, everyMs: POLL_MS },
  );
  const streams = useLoad<{ streams: RegisteredView[] }>('v1/streams').data?.streams ?? [];
  const [isOver, setOver] = useState(false);
  const [newFolder, setNewFolder] = useState<string>();
  const [deleting, setDeleting] = useState<string>();
  const [replacing, setReplacing] = useState<{ files: Upload[]; taken: string[] }>();
  const picker = useRef<HTMLInputElement>(null);
  const action = useAction();

  const isMissing = error instanceof ApiError && error.status === 404;
  const entries = isMissing ? [] : data?.entries;
  const isTable = entries?.some(({ name }) => name === '_delta_log');
  const watchers = streams.filter(({ definition }) =>
    `${folder}/`.startsWith(`${lakePath(definition?.source?.path ?? '?')}/`),
  );

  async function send(chosen: Upload[]): Promise<void> {
    const files = chosen.map(({ path, file }) => ({ path: lakePath(folder, path), file }));
    const taken = await existing(files.map(({ path }) => path));
    if (taken.length > 0) setReplacing({ files, taken });
    else enqueue(files);
  }
  function pick(): void {
    const files = [...picker.current!.files!].map((file) => ({ path: file.name, file }));
    picker.current!.value = '';
    action.run(() => send(files));
  }
  function drag(event: DragEvent): void {
    if (!event.dataTransfer?.types.includes('Files')) return;
    event.preventDefault();
    setOver(event.type === 'dragover');
    if (event.type === 'drop') action.run(() => droppedFiles(event.dataTransfer!).then(send));
  }

  return (
    <div class={`stack drop-target ${isOver ? 'over' : ''}`} onDragOver={drag} onDragLeave={drag} onDrop={drag}>
      <Page
        title="Files"
        subtitle="Drop files or folders on this page to upload them."
        actions={
          <>
            <Button icon="plus" onClick={() => setNewFolder('')}>
              New folder
            </Button>
            <Button tone="primary" icon="upload" onClick={() => picker.current!.click()}>
              Upload
            </Button>
            <input ref={picker} type="file" multiple hidden onChange={pick} />
          </>
        }
      >
        <Failure error={action.error ?? (isMissing ? undefined : error)} />
        <UploadStatus />
        <div class="card">
          <header class="card-head">
            <Breadcrumbs folder={folder} />
            <div class="line">
              {watchers.map(({ name }) => (
                <a href={link('streams', name)}>Watched by {name}</a>
              ))}
              {isTable && (
                <a class="button" href={link('tables', folder)}>
                  <Icon name="tables" />
                  Open the table
                </a>
              )}
              {!isTable && folder !== '/' && watchers.length === 0 && (
                <a class="button" href={link('new-stream', undefined, { source: folder })}>
                  <Icon name="streams" />
                  Make a stream
                </a>
              )}
            </div>
          </header>
          {entries?.length === 0 && (
            <Empty icon="upload" title="Drop files here">
              <p>JSON, CSV or Parquet, plain or compressed. {isMissing && 'The folder is made with its first file.'}</p>
            </Empty>
          )}
          {Boolean(entries?.length) && (
            <Listing label="Files" headings={['Name', '#Size', 'Changed (UTC)', '']}>
              {entries!.map(({ name, isDirectory, size, modificationTime }) => {
                const path = lakePath(folder, name);
                const save = (): void => action.run(() => download(name, fileUrl(path)));
                return (
                  <tr key={name}>
                    <td class="name">
                      <Icon name={isDirectory ? 'files' : 'file'} />
                      {isDirectory ? <a href={link('files', path)}>{name}</a> : name}
                    </td>
                    <td class="number slim">{isDirectory ? '' : bytes(size)}</td>
                    <td class="slim muted">{Date.parse(modificationTime) > 0 && moment(modificationTime)}</td>
                    <td class="actions">
                      {!isDirectory && (
                        <Button tone="quiet" icon="download" label={`Download ${name}`} onClick={save} />
                      )}
                      {!isTable && (
                        <Button tone="quiet" icon="trash" label={`Delete ${name}`} onClick={() => setDeleting(path)} />
                      )}
                    </td>
                  </tr>
                );
              })}
            </Listing>
          )}
          <Pager back={paging.back} forward={paging.forward(data?.next)} />
        </div>
      </Page>
      {newFolder !== undefined && (
        <Dialog
          title="New folder"
          verb="Open"
          onConfirm={async () => go(link('files', lakePath(folder, newFolder)))}
          onClose={() => setNewFolder(undefined)}
        >
          <Field
            label="Name"
            required
            value={newFolder}
            onChange={setNewFolder}
            hint="It is made with its first file."
          />
        </Dialog>
      )}
      {deleting && (
        <Dialog
          title={`Delete ${deleting}?`}
          verb="Delete"
          danger
          onConfirm={() => call('DELETE', fileUrl(deleting)).then(reload)}
          onClose={() => setDeleting(undefined)}
        >
          <p>This cannot be undone. Rows that came from it stay in their table.</p>
        </Dialog>
      )}
      {replacing && (
        <Dialog
          title={`Replace ${counted(replacing.taken.length, 'file')}?`}
          verb="Replace"
          danger
          onConfirm={async () => enqueue(replacing.files)}
          onClose={() => setReplacing(undefined)}
        >
          <pre>{replacing.taken.join('\n')}</pre>
        </Dialog>
      )}
    </div>
  );
}

/** Finds which of the paths exist. It asks the server about each, since the listing is only one page of one folder. */
async function existing(paths: string[]): Promise<string[]> {
  const found: string[] = [];
  for (const path of paths) {
    await call('HEAD', fileUrl(path)).then(
      () => found.push(path),
      // Any error counts as a missing file. If it was something else, the upload will report it.
      () => undefined,
    );
  }
  return found;
}

function Breadcrumbs({ folder }: { folder: string }): VNode {
  const names = folder.split('/').filter(Boolean);
  return (
    <nav class="trail" aria-label="Folder">
      {['Lake', ...names].map((name, depth) => (
        <a
          href={link('files', lakePath(...names.slice(0, depth)))}
          aria-current={depth === names.length ? 'page' : undefined}
        >
          {name}
        </a>
      ))}
    </nav>
  );
}

function UploadStatus(): VNode {
  const { waiting, done, current, failures } = uploads.use();
  return (
    <>
      {waiting > 0 && (
        <label class="card padded stack">
          Uploading {current?.path} ({counted(waiting, 'file')} to go)
          <progress value={current?.share ?? 0} />
        </label>
      )}
      {waiting === 0 && done > 0 && <Notice tone="good">Uploaded {counted(done, 'file')}.</Notice>}
      {failures.length > 0 && <Notice tone="bad">{failures.join('\n')}</Notice>}
    </>
  );
}
