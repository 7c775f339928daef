import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { theme } from '../theme.js';

/** Looks up a colour of the theme, because a canvas cannot use CSS variables. */
export function colour(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

export function axis(more: uPlot.Axis = {}): uPlot.Axis {
  const font = `11px ${getComputedStyle(document.body).fontFamily}`;
  return { stroke: colour('muted'), font, grid: { stroke: colour('line'), width: 1 }, ticks: { show: false }, ...more };
}

interface PlotProps {
  label: string;
  height: number;
  data: uPlot.AlignedData;
  options(): Omit<uPlot.Options, 'width' | 'height'>;
  /** The plot is rebuilt from `options` when this value changes. A change of `data` alone only redraws it. */
  shape?: unknown;
}

/** Draws a uPlot chart that follows the width of its container and the colours of the theme. */
export function Plot({ label, height, data, options, shape }: PlotProps): VNode {
  const place = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  useLayoutEffect(() => {
    const size = (): { width: number; height: number } => ({ width: place.current?.clientWidth ?? 0, height });
    const made = (plot.current = new uPlot({ ...options(), ...size() }, data, place.current!));
    const observer = new ResizeObserver(() => size().width !== made.width && made.setSize(size()));
    observer.observe(place.current!);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [theme.use(), shape]);
  useLayoutEffect(() => plot.current?.setData(data), [data]);
  return <div class="plot" ref={place} role="img" aria-label={label} />;
}
