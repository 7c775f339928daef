import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { call, setToken } from '../api.js';
import { useAction } from '../hooks.js';
import { Button, Field, Form } from '../parts/controls.js';
import { Failure } from '../parts/layout.js';

export function SignInPage(): VNode {
  const [typed, setTyped] = useState('');
  const action = useAction();
  useEffect(() => {
    document.title = 'Sign in · Silt';
    document.querySelector('input')?.focus();
  }, []);
  async function signIn(): Promise<void> {
    // The user may paste the whole value of SILT_TOKEN, which can be `name:secret`.
    const secret = typed.slice(typed.indexOf(':') + 1).trim();
    await call('GET', 'v1/streams', { secret });
    setToken(secret);
  }
  return (
    <main class="sign-in">
      <Form class="card padded stack" onSubmit={() => action.run(signIn)}>
        <img src="assets/icon.svg" alt="" />
        <h1>Sign in to Silt</h1>
        <Field
          label="Token"
          type="password"
          required
          value={typed}
          onChange={setTyped}
          hint="The daemon's SILT_TOKEN, or SILT_READ_TOKEN just to look. Only this tab keeps it."
        />
        <Failure error={action.error} />
        <Button submit tone="primary" busy={action.busy}>
          Sign in
        </Button>
      </Form>
    </main>
  );
}
