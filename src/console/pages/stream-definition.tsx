import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { call, streamUrl } from '../api.js';
import { useAction } from '../hooks.js';
import { Button, Check, Dialog, Field, Form } from '../parts/controls.js';
import { Failure, Notice } from '../parts/layout.js';
import { go, link } from '../route.js';
import type { RegisteredView } from '../types.js';

export function DefinitionView({ stream, onChange }: { stream: RegisteredView; onChange(): void }): VNode {
  const { name, origin, state, definition } = stream;
  const [draft, setDraft] = useState<string>();
  const [isSaved, setSaved] = useState(false);
  const [asking, setAsking] = useState<'reset' | 'delete'>();
  const action = useAction();
  const text = draft ?? JSON.stringify(definition, null, 2);
  const isEditable = origin === 'api';
  const edit = (typed: string): void => {
    setDraft(typed);
    setSaved(false);
  };
  async function save(): Promise<void> {
    await call('PUT', `${streamUrl(name)}?start=${state !== 'stopped'}`, { body: JSON.parse(text) });
    setSaved(true);
    onChange();
  }
  const close = (): void => setAsking(undefined);
  return (
    <>
      <Form class="padded stack" onSubmit={() => action.run(save)}>
        {isEditable ? (
          <Field
            label="Definition"
            lines={Math.min(30, text.split('\n').length + 1)}
            value={text}
            onChange={edit}
            hint="A change applies between two batches. The stream keeps its place in the source."
          />
        ) : (
          <>
            <p>This stream comes from the configuration file. Change it there.</p>
            <pre>{text}</pre>
          </>
        )}
        <Failure error={action.error} />
        {isSaved && <Notice tone="good">Saved.</Notice>}
        <div class="line">
          {isEditable && (
            <Button submit tone="primary" busy={action.busy}>
              Save
            </Button>
          )}
          <Button onClick={() => setAsking('reset')}>Reset…</Button>
          {isEditable && <Button onClick={() => setAsking('delete')}>Delete…</Button>}
        </div>
      </Form>
      {asking === 'reset' && <ResetDialog name={name} onDone={onChange} onClose={close} />}
      {asking === 'delete' && (
        <Dialog
          title={`Delete ${name}?`}
          verb="Delete"
          danger
          onConfirm={() => call('DELETE', streamUrl(name)).then(() => go(link('streams')))}
          onClose={close}
        >
          <p>Its table and its checkpoint location stay, so making it again carries on where it stopped.</p>
        </Dialog>
      )}
    </>
  );
}

function ResetDialog({ name, onDone, onClose }: { name: string; onDone(): void; onClose(): void }): VNode {
  const [body, setBody] = useState({ from: 'now', force: false });
  const reset = (): Promise<void> => call('POST', `${streamUrl(name)}/reset`, { body }).then(onDone);
  return (
    <Dialog title={`Reset ${name}?`} verb="Reset" danger onConfirm={reset} onClose={onClose}>
      <p>The stream forgets what it has read. It must be stopped or failed.</p>
      <Field
        label="Then read"
        value={body.from}
        onChange={(from) => setBody({ from, force: false })}
        options={[
          ['now', 'Only what arrives from now on'],
          ['beginning', 'Everything in the source'],
        ]}
      />
      {body.from === 'beginning' && (
        <Check
          label="Even if rows will then be in the table twice"
          checked={body.force}
          onChange={(force) => setBody({ ...body, force })}
        />
      )}
    </Dialog>
  );
}
