import { Shared } from './shared-state.js';

const THEME_KEY = 'silt.theme';
const systemIsDark = matchMedia('(prefers-color-scheme: dark)');
const systemTheme = (): string => (systemIsDark.matches ? 'dark' : 'light');

export const theme = new Shared('light');

function apply(): void {
  const chosen = localStorage.getItem(THEME_KEY) ?? systemTheme();
  document.documentElement.dataset.theme = chosen;
  theme.set(chosen);
}

/** Switches between light and dark. A choice that equals the system's is not stored, so it follows the system again. */
export function toggleTheme(): void {
  const other = theme.value === 'dark' ? 'light' : 'dark';
  if (other === systemTheme()) localStorage.removeItem(THEME_KEY);
  else localStorage.setItem(THEME_KEY, other);
  apply();
}

systemIsDark.addEventListener('change', apply);
apply();
