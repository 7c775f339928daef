import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { useAction } from '../hooks.js';
import { Icon, type IconName } from './icon.js';
import { Failure } from './layout.js';

interface ButtonProps {
  icon?: IconName;
  tone?: 'primary' | 'danger' | 'quiet';
  /** The accessible name, for a button whose text is missing or does not tell it from its neighbours. */
  label?: string;
  submit?: boolean;
  /** A busy button ignores clicks but keeps the focus, which a disabled button would lose. */
  busy?: boolean;
  onClick?: () => void;
  children?: ComponentChildren;
}

export function Button({ icon, tone, label, submit, busy, onClick, children }: ButtonProps): VNode {
  return (
    <button
      type={submit ? 'submit' : 'button'}
      class={`button ${tone ?? ''}`}
      aria-label={label}
      title={label}
      aria-busy={busy}
      aria-disabled={busy || (!submit && !onClick)}
      onClick={busy ? undefined : onClick}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}

interface FieldProps {
  label: string;
  value: string;
  onChange(value: string): void;
  hint?: string;
  placeholder?: string;
  required?: boolean;
  type?: 'search' | 'password';
  /** With options, the field is a drop-down list. An option is a value, or a value and the text to show for it. */
  options?: (string | [value: string, words: string])[];
  suggestions?: string[];
  /** With a number of lines, the field is a text area of that height. */
  lines?: number;
}

export function Field({ label, onChange, hint, options, suggestions, lines, type, ...rest }: FieldProps): VNode {
  const id = useId();
  const common = {
    ...rest,
    id,
    'aria-describedby': hint ? `${id}-hint` : undefined,
    onInput: (event: Event) => onChange((event.target as HTMLInputElement).value),
  };
  const verbatim = { spellcheck: false, autocomplete: 'off', autocapitalize: 'off' } as const;
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {options ? (
        <select {...common}>
          {options.map((option) => {
            const [value, words] = typeof option === 'string' ? [option, option] : option;
            return <option value={value}>{words}</option>;
          })}
        </select>
      ) : lines ? (
        <textarea {...common} {...verbatim} rows={lines} />
      ) : (
        <input {...common} {...verbatim} type={type as 'text'} list={suggestions && `${id}-list`} />
      )}
      {suggestions && (
        <datalist id={`${id}-list`}>
          {suggestions.map((value) => (
            <option value={value} />
          ))}
        </datalist>
      )}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function Check(props: { label: string; checked: boolean; onChange(checked: boolean): void }): VNode {
  return (
    <label class="check">
      <input
        type="checkbox"
        checked={props.checked}
        onChange={(event) => props.onChange(event.currentTarget.checked)}
      />
      {props.label}
    </label>
  );
}

export function Form(props: { class?: string; onSubmit(): void; children: ComponentChildren }): VNode {
  const submit = (event: Event): void => {
    event.preventDefault();
    props.onSubmit();
  };
  return (
    <form class={props.class} onSubmit={submit}>
      {props.children}
    </form>
  );
}

export function Pager(props: { back?: () => void; forward?: () => void; children?: ComponentChildren }): VNode | null {
  const hasPages = props.back || props.forward;
  if (!hasPages && !props.children) return null;
  return (
    <footer class="pager">
      <span>{props.children}</span>
      {hasPages && (
        <span class="line">
          <Button onClick={props.back}>Previous</Button>
          <Button onClick={props.forward}>Next</Button>
        </span>
      )}
    </footer>
  );
}

interface DialogProps {
  title: string;
  /** The text of the confirm button. Without it, the dialog has only a Close button. */
  verb?: string;
  danger?: boolean;
  /** The dialog closes when this succeeds, and shows the reason when it fails. */
  onConfirm?(): Promise<unknown>;
  onClose(): void;
  children: ComponentChildren;
}

export function Dialog({ title, verb, danger, onConfirm, onClose, children }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const action = useAction();
  const close = (): void => dialog.current?.close();
  useLayoutEffect(() => dialog.current!.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <Form class="stack" onSubmit={() => onConfirm && action.run(() => onConfirm().then(close))}>
        <h2>{title}</h2>
        {children}
        <Failure error={action.error} />
        <div class="line end">
          <Button onClick={close}>{verb ? 'Cancel' : 'Close'}</Button>
          {verb && (
            <Button submit tone={danger ? 'danger' : 'primary'} busy={action.busy}>
              {verb}
            </Button>
          )}
        </div>
      </Form>
    </dialog>
  );
}
