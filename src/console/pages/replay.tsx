import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { call, streamUrl } from '../api.js';
import { counted } from '../format.js';
import { useLoad, useDebounced } from '../hooks.js';
import { Check, Dialog, Field } from '../parts/controls.js';
import { Notice } from '../parts/layout.js';
import type { ReplayOutcome } from '../types.js';

const TYPING_PAUSE_MS = 300;

export interface Replay {
  what: string;
  /** The paths to replay, one on each line. */
  paths?: string;
  fromBatch?: string;
  force?: boolean;
}

interface Reply {
  replay: ReplayOutcome;
}

/** Builds the body of the replay request, or returns undefined while the form is incomplete. */
function requestFor({ what, paths = '', fromBatch = '', force }: Replay): object | undefined {
  if (what === 'rejects') return { rejects: true, force };
  if (what === 'paths') return paths.trim() ? { paths: paths.split('\n').filter(Boolean), force } : undefined;
  return fromBatch.trim() ? { fromBatch: fromBatch.trim(), force } : undefined;
}

interface Props {
  name: string;
  initial: Replay;
  onDone(outcome: string): void;
  onClose(): void;
}

/** A dry run shows what each choice would do, or why it cannot be done, before anything changes. */
export function ReplayDialog({ name, initial, onDone, onClose }: Props): VNode {
  const [form, setForm] = useState(initial);
  const change = (part: Partial<Replay>): void => setForm({ ...form, ...part });
  const url = `${streamUrl(name)}/replay`;
  const request = useDebounced(requestFor(form), TYPING_PAUSE_MS);
  const dryRun = useLoad<Reply>(request ? url : null, { body: { ...request, dryRun: true } });
  async function confirm(): Promise<void> {
    const { replay } = await call<Reply>('POST', url, { body: requestFor(form) });
    onDone(`Replaying from ${counted(replay.files, 'file')}.`);
  }
  return (
    <Dialog title={`Replay ${name}`} verb="Replay" onConfirm={confirm} onClose={onClose}>
      <p>Reads the input again under today's definition. The new receipts replace the old.</p>
      <Field
        label="What to read again"
        value={form.what}
        onChange={(what) => change({ what })}
        options={[
          ['rejects', 'The rejected records'],
          ['paths', 'Some files'],
          ['fromBatch', 'Everything from a batch on'],
        ]}
      />
      {form.what === 'paths' && (
        <Field
          label="Paths, one on each line"
          required
          lines={3}
          value={form.paths ?? ''}
          onChange={(paths) => change({ paths })}
        />
      )}
      {form.what === 'fromBatch' && (
        <Field
          label="First batch"
          required
          value={form.fromBatch ?? ''}
          onChange={(fromBatch) => change({ fromBatch })}
        />
      )}
      {form.what !== 'rejects' && (
        <Check
          label="Even if rows will then be in the table twice"
          checked={form.force ?? false}
          onChange={(force) => change({ force })}
        />
      )}
      {dryRun.error && <Notice tone="warn">{dryRun.error.message}</Notice>}
      {dryRun.data && <Notice tone="good">This would read from {counted(dryRun.data.replay.files, 'file')}.</Notice>}
    </Dialog>
  );
}
