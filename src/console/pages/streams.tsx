import type { VNode } from 'preact';
import { counted } from '../format.js';
import { useAction, useLoad } from '../hooks.js';
import { Activity, ACTIVITY_POLL_MS } from '../parts/activity.js';
import { Icon } from '../parts/icon.js';
import { Badge, Empty, Failure, Page } from '../parts/layout.js';
import { SourceToSink, StartStopButton, STREAM_POLL_MS, StreamNotices } from '../parts/stream-parts.js';
import { link } from '../route.js';
import type { RegisteredView, Sample } from '../types.js';

export function StreamsPage(): VNode {
  const { data, error, reload } = useLoad<{ streams: RegisteredView[] }>('v1/streams', { everyMs: STREAM_POLL_MS });
  const activity = useLoad<{ activity: Record<string, Sample[]> }>('v1/activity', { everyMs: ACTIVITY_POLL_MS });
  const samples = new Map(Object.entries(activity.data?.activity ?? {}));
  const create = (
    <a class="button primary" href={link('new-stream')}>
      <Icon name="plus" />
      New stream
    </a>
  );
  return (
    <Page title="Streams" subtitle="Each one watches a folder and appends what arrives to a table." actions={create}>
      <Failure error={error} />
      {data?.streams.length === 0 && (
        <div class="card">
          <Empty icon="streams" title="No streams yet">
            <p>
              <a href={link('files', '/inbox')}>Upload a file</a>, or run <code>silt simulate data/inbox</code>. Then{' '}
              <a href={link('new-stream', undefined, { source: '/inbox' })}>make a stream</a> from its folder.
            </p>
          </Empty>
        </div>
      )}
      {data?.streams.map((stream) => (
        <StreamCard key={stream.name} stream={stream} samples={samples.get(stream.name)} onChange={reload} />
      ))}
    </Page>
  );
}

function StreamCard({
  stream,
  samples,
  onChange,
}: {
  stream: RegisteredView;
  samples?: Sample[];
  onChange(): void;
}): VNode {
  const action = useAction();
  const { name, state, metrics } = stream;
  return (
    <section class="card padded stack" aria-label={name}>
      <header class="spread">
        <div class="line">
          <h2>
            <a href={link('streams', name)}>{name}</a>
          </h2>
          <Badge state={state} />
          <SourceToSink {...stream} />
        </div>
        <div class="line">
          {Boolean(metrics?.rejectedRows) && (
            <a class="warn-text" href={link('streams', name, { tab: 'rejects' })}>
              {counted(metrics!.rejectedRows, 'reject')}
            </a>
          )}
          <StartStopButton stream={stream} action={action} onDone={onChange} />
        </div>
      </header>
      <Failure error={action.error} />
      <StreamNotices {...stream} />
      <Activity stream={stream} samples={samples} />
    </section>
  );
}
