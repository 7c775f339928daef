import { fixedOffset } from './spark-text.js';

const DAY_SECONDS = 86_400;
const MAX_CACHED_DAYS = 10_000;

/** The time zone of times that name none. */
export class Zone {
  readonly isUtc: boolean;
  private readonly fixed?: number;
  private readonly region?: Intl.DateTimeFormat;
  /** The offsets on the day before and the day after, by day. Asking Intl costs more than the rest of a row. */
  private readonly around = new Map<number, [number, number]>();

  constructor(name: string) {
    this.fixed = fixedOffset(name);
    this.isUtc = this.fixed === 0;
    try {
      if (this.fixed === undefined) {
        this.region = new Intl.DateTimeFormat('en', { timeZone: name, timeZoneName: 'longOffset' });
      }
    } catch (cause) {
      throw new Error(`"${name}" is not a time zone such as Europe/Paris or +02:00`, { cause });
    }
  }

  /** The seconds that a local time is ahead of UTC. Around a change of the clocks the earlier offset wins, as in Spark. */
  offsetOf(localSeconds: number): number {
    if (this.fixed !== undefined) return this.fixed;
    const day = Math.floor(localSeconds / DAY_SECONDS);
    let around = this.around.get(day);
    if (!around) {
      if (this.around.size >= MAX_CACHED_DAYS) this.around.clear();
      this.around.set(day, (around = [this.at((day - 1) * DAY_SECONDS), this.at((day + 2) * DAY_SECONDS)]));
    }
    const [before, after] = around;
    if (before === after || this.at(localSeconds - before) === before) return before;
    return this.at(localSeconds - after) === after ? after : before;
  }

  private at(seconds: number): number {
    return fixedOffset(this.region?.format(seconds * 1000).replace(/.*GMT/, '') ?? '') ?? 0;
  }
}
