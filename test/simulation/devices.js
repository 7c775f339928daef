import { KEYS } from './sinks.js';

/** Writes a stream's input as devices do, and remembers every record. */
export class Devices {
  /** The ids of the records that belong in the table, in the rejects, and to other writers. */
  good = [];
  bad = [];
  foreign = [];
  nextId = 1;
  rotations = 0;
  /** The rest of a line that the log has only part of. */
  unwritten = '';

  constructor(rig, random, { rotates }) {
    Object.assign(this, { rig, random, rotates });
  }

  /** Does one thing, and says what. */
  act() {
    const { rig, random } = this;
    const action = random.pick(['new file', 'new file', 'append', 'append', 'half a line', 'touch', 'rotate']);
    const hasLog = rig.list().includes('log');
    if (action === 'append') this.append('');
    else if (action === 'half a line') this.appendHalf();
    else if (action === 'touch' && hasLog) rig.touch('log');
    else if (action === 'rotate' && hasLog && this.rotates) return this.rotate();
    else rig.write(`${random.pick(['', 'a/', 'a/b/'])}f${this.nextId}.json`, this.records(1 + random.int(3)));
    return action;
  }

  finish() {
    if (this.unwritten) this.rig.append('log', this.unwritten);
    this.unwritten = '';
  }

  foreignId() {
    return this.foreign[this.foreign.push(-this.foreign.length - 1) - 1];
  }

  appendHalf() {
    this.append(this.records(1));
  }

  append(cutLine) {
    const whole = this.unwritten + this.records(1);
    // Before the closing brace, since a closed object is whole, and its file could then be cleaned away.
    const cut = cutLine && 1 + this.random.int(cutLine.length - 3);
    this.rig.append('log', whole + cutLine.slice(0, cut));
    this.unwritten = cutLine.slice(cut);
  }

  rotate() {
    const { rig } = this;
    this.finish();
    const way = this.random.pick(['rotate by rename', 'rotate by copy and truncate']);
    for (let n = this.rotations++; n > 0; n--) rig.rename(`log.${n}`, `log.${n + 1}`);
    if (way === 'rotate by rename') rig.rename('log', 'log.1');
    else rig.copy('log', 'log.1');
    rig.write('log', '');
    return way;
  }

  records(count) {
    return Array.from({ length: count }, () => {
      const id = this.nextId++;
      const isBad = this.random.chance(0.15);
      (isBad ? this.bad : this.good).push(id);
      return `{"id":${id},"key":${isBad ? '"bad"' : id % KEYS}}\n`;
    }).join('');
  }
}
