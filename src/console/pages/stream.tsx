import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { streamUrl, withParameters } from '../api.js';
import { useAction, useLoad } from '../hooks.js';
import { Activity, ACTIVITY_POLL_MS } from '../parts/activity.js';
import { Button } from '../parts/controls.js';
import { Badge, Failure, Notice, Page, Tabs } from '../parts/layout.js';
import { SourceToSink, StartStopButton, STREAM_POLL_MS, StreamNotices } from '../parts/stream-parts.js';
import { link, type Route } from '../route.js';
import type { RegisteredView, Sample } from '../types.js';
import { type Replay, ReplayDialog } from './replay.js';
import { DefinitionView } from './stream-definition.js';
import { Batches, Receipts, Rejects } from './stream-lists.js';

const TABS = ['files', 'rejects', 'batches', 'definition'];

export function StreamPage({ name, query }: { name: string; query: Route['query'] }): VNode {
  const { data: stream, error, reload } = useLoad<RegisteredView>(streamUrl(name), { everyMs: STREAM_POLL_MS });
  const activity = useLoad<{ activity: Record<string, Sample[]> }>(withParameters('v1/activity', { stream: name }), {
    everyMs: ACTIVITY_POLL_MS,
  });
  const action = useAction();
  const [replay, setReplay] = useState<Replay>();
  const [outcome, setOutcome] = useState<string>();
  const tab = TABS.find((each) => each === query.tab) ?? TABS[0];
  return (
    <Page
      title={name}
      badge={stream && <Badge state={stream.state} />}
      subtitle={
        stream && (
          <>
            <SourceToSink {...stream} />
            {stream.state === 'active' && <span>{stream.status.message}</span>}
          </>
        )
      }
      actions={
        stream && (
          <>
            <Button icon="replay" onClick={() => setReplay({ what: 'rejects' })}>
              Replay…
            </Button>
            <StartStopButton stream={stream} action={action} onDone={reload} />
          </>
        )
      }
    >
      <Failure error={action.error ?? error} />
      {outcome && <Notice tone="good">{outcome}</Notice>}
      {stream && (
        <>
          <StreamNotices {...stream} />
          {stream.metrics && (
            <div class="card padded">
              <Activity stream={stream} samples={Object.values(activity.data?.activity ?? {})[0]} />
            </div>
          )}
          <div class="card">
            <Tabs tabs={TABS} current={tab} href={(each) => link('streams', name, { tab: each })} />
            {tab === 'files' && <Receipts stream={stream} onReplay={(paths) => setReplay({ what: 'paths', paths })} />}
            {tab === 'rejects' && <Rejects key={query.path} stream={stream} path={query.path} />}
            {tab === 'batches' && <Batches stream={stream} />}
            {tab === 'definition' && <DefinitionView stream={stream} onChange={reload} />}
          </div>
        </>
      )}
      {replay && <ReplayDialog name={name} initial={replay} onDone={setOutcome} onClose={() => setReplay(undefined)} />}
    </Page>
  );
}
