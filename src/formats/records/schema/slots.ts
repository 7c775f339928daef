/** A schema in a form that inference can change: a tree of slots, each the place of one value in a record. */
import { arrayOf, STRING, structOf, type DataType, type Field, type Schema } from '../../../core/types.js';
import { MAX_NAME_LENGTH } from '../../bytes/limits.js';
import { FIXED } from '../../decoder.js';
import type { Hint } from './hints.js';
import { detach, matchName } from './names.js';

/** Field metadata: only nulls and empty containers were seen, and STRING holds the place. */
const UNTYPED = 'silt.untyped';
/** Field metadata: it holds integers that a double would round. */
const WIDE = 'silt.wide';

const MAX_CACHED_KEYS = 10_000;

/** An inferred slot is `fresh` until a batch has been written with its type, and from then on `stored`. */
export type Origin = 'declared' | 'stored' | 'fresh';

export class Slot {
  /** At most one of these three is set; none while the slot is untyped. A map is a leaf: nothing in it is inferred. */
  leaf?: DataType;
  members?: Members;
  element?: Slot;
  nullable = true;
  wide = false;

  constructor(public origin: Origin) {}

  static of(type: DataType, origin: Origin, nullable = true, metadata: Field['metadata'] = {}): Slot {
    const slot = new Slot(metadata[FIXED] ? 'declared' : origin);
    slot.nullable = nullable;
    if (type.kind === 'struct') slot.members = Members.of(type.fields, origin);
    else if (type.kind === 'array') slot.element = Slot.of(type.element, origin, type.containsNull, metadata);
    else if (metadata[UNTYPED] && type.kind === 'string') slot.origin = 'fresh';
    else [slot.leaf, slot.wide] = [type, metadata[WIDE] === true];
    return slot;
  }

  get untyped(): boolean {
    return !this.leaf && !this.members && !this.element;
  }

  get type(): DataType {
    if (this.members) return structOf(this.members.schema);
    return this.element ? arrayOf(this.element.type, this.element.nullable) : (this.leaf ?? STRING);
  }

  /** What the type does not say, for the metadata of the field that the slot is in. */
  get marks(): Record<string, true> {
    if (this.element) return this.element.marks;
    return this.untyped ? { [UNTYPED]: true } : this.wide && this.leaf?.kind === 'long' ? { [WIDE]: true } : {};
  }

  /** The fields inside, at every depth. */
  get fieldCount(): number {
    return this.members?.fieldCount ?? this.element?.fieldCount ?? 0;
  }
}

export interface Member {
  name: string;
  slot: Slot;
  metadata?: Field['metadata'];
}

/** The fields of a record or a struct. */
export class Members {
  readonly list: Member[] = [];
  private readonly byMatchName = new Map<string, number>();
  private readonly byKey = new Map<string, number>();

  static of(schema: Schema, origin: Origin): Members {
    const members = new Members();
    for (const each of schema) members.add(memberOf(each, origin));
    return members;
  }

  /** The position of the member that a key of the input stands for, or -1. `guess` is where it most likely is. */
  indexOf(key: string, guess = 0): number {
    if (this.list[guess]?.name === key) return guess;
    if (key.length > MAX_NAME_LENGTH) return -1;
    let index = this.byKey.get(key);
    if (index === undefined) {
      index = this.list.findIndex(({ name }) => name === key);
      if (index < 0) index = this.byMatchName.get(matchName(key)) ?? -1;
      if (this.byKey.size >= MAX_CACHED_KEYS) this.byKey.clear();
      this.byKey.set(detach(key), index);
    }
    return index;
  }

  find(key: string): Member | undefined {
    return this.list[this.indexOf(key)];
  }

  add(member: Member): Member {
    this.byMatchName.set(matchName(member.name), this.list.push(member) - 1);
    this.byKey.clear();
    return member;
  }

  removeLast(): void {
    this.byMatchName.delete(matchName((this.list.pop() as Member).name));
    this.byKey.clear();
  }

  get schema(): Schema {
    return this.list.map(({ name, slot, metadata: own }) => {
      const metadata = { ...own, ...slot.marks };
      return { name, type: slot.type, nullable: slot.nullable, ...(Object.keys(metadata).length > 0 && { metadata }) };
    });
  }

  get fieldCount(): number {
    return this.list.reduce((count, { slot }) => count + 1 + slot.fieldCount, 0);
  }

  /** Adds, at every depth, the fields of an earlier schema that are not here. */
  inherit(earlier: Schema): void {
    for (const each of earlier) {
      let slot = this.find(each.name)?.slot;
      if (!slot) this.add(memberOf({ ...each, nullable: true }, 'stored'));
      let { type } = each;
      for (; slot?.element && type.kind === 'array'; type = type.element) slot = slot.element;
      if (type.kind === 'struct') slot?.members?.inherit(type.fields);
    }
  }

  /** Gives a field its hinted type, and adds it and the structs around it if they are missing. */
  applyHint({ parents, field }: Hint): void {
    let slot = new Slot('declared');
    slot.members = this;
    for (const name of [...parents, field.name]) {
      const isElement = name === 'element' && !slot.members;
      if (isElement ? !slot.element : !slot.members) {
        Object.assign(slot, { leaf: undefined, element: undefined, origin: 'declared' });
        if (isElement) slot.element = new Slot('fresh');
        else slot.members = new Members();
      }
      const members = slot.members as Members;
      slot = slot.element ?? (members.find(name) ?? members.add({ name, slot: new Slot('fresh') })).slot;
    }
    const earlier = slot.members?.schema ?? [];
    const { leaf, members, element, nullable } = Slot.of(field.type, 'declared', field.nullable);
    Object.assign(slot, { leaf, members, element, nullable, origin: 'declared', wide: false });
    members?.inherit(earlier);
  }
}

function memberOf({ name, type, nullable, metadata }: Field, origin: Origin): Member {
  const { [UNTYPED]: _untyped, [WIDE]: _wide, ...own } = metadata ?? {};
  return { name, slot: Slot.of(type, origin, nullable, metadata), metadata: own };
}
