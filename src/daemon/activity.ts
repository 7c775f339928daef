import type { StreamMetrics } from '../stream/views.js';
import type { Registry } from './registry.js';
import type { Sample } from './views.js';

const SAMPLE_MS = 2000;
/** Five minutes. Prometheus is for anything longer. */
const MAX_SAMPLES = 150;

interface Track {
  samples: Sample[];
  rows: number;
  batches: number;
  batchMs: number;
}

/** What each stream has done lately, so that the console's charts are full as soon as it opens. */
export class Activity {
  private readonly tracks = new Map<string, Track>();
  private sampledAt = performance.now();

  constructor(private readonly streams: Registry) {
    const timer = setInterval(() => this.sample(), SAMPLE_MS).unref();
    streams.events.subscribe({
      next: (event) => {
        if (event.type === 'deleted') this.tracks.delete(event.name);
        if (event.type !== 'progress') return;
        const track = this.track(event.name);
        track.batches++;
        track.batchMs += event.progress.durationMs.triggerExecution;
      },
      complete: () => clearInterval(timer),
    });
  }

  /** Oldest first. */
  of(name: string): Sample[] {
    return this.streams.loaded(name) ? this.track(name).samples : [];
  }

  private sample(): void {
    const seconds = (performance.now() - this.sampledAt) / 1000;
    this.sampledAt = performance.now();
    for (const name of this.streams.names()) {
      const now = this.streams.loaded(name)?.metrics();
      if (now) this.tracks.set(name, extended(this.track(name), now, seconds));
    }
  }

  private track(name: string): Track {
    if (!this.tracks.has(name)) this.tracks.set(name, { samples: [], rows: 0, batches: 0, batchMs: 0 });
    return this.tracks.get(name)!;
  }
}

function extended(track: Track, { rows, backlogFiles }: StreamMetrics, seconds: number): Track {
  const sample = {
    timeMs: Date.now(),
    rowsPerSecond: Math.round((10 * Math.max(0, rows - track.rows)) / seconds) / 10,
    batchMs: track.batches === 0 ? null : Math.round(track.batchMs / track.batches),
    backlogFiles,
  };
  return { samples: [...track.samples.slice(1 - MAX_SAMPLES), sample], rows, batches: 0, batchMs: 0 };
}
