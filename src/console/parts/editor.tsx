import type { RefObject, VNode } from 'preact';
import { tokenize } from '../sql-text.js';

interface EditorProps {
  box: RefObject<HTMLTextAreaElement | null>;
  value: string;
  onChange(value: string): void;
  onRun(): void;
}

/** The SQL editor is a plain text area over a coloured copy of its text, so undo, selection and Tab work as usual. */
export function Editor({ box, value, onChange, onRun }: EditorProps): VNode {
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    onRun();
  };
  return (
    <div class="editor">
      <div>
        <pre aria-hidden="true">
          {tokenize(value).map(({ kind, text }) => (kind === 'plain' ? text : <span class={kind}>{text}</span>))}
          {'\n'}
        </pre>
        <textarea
          ref={box}
          aria-label="SQL"
          placeholder="SELECT * FROM …"
          spellcheck={false}
          autocapitalize="off"
          value={value}
          onInput={(event) => onChange(event.currentTarget.value)}
          onKeyDown={onKeyDown}
        />
      </div>
    </div>
  );
}
