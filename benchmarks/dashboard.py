"""The dashboard's speed, in Chromium.  python benchmarks/dashboard.py"""

import os
import statistics
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
from fire_sales import made_up
from measuring import print_setting

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browser import SERVE, Tab, chromium, serving

SECONDS = 8
# A frame counts when ECharts has finished painting the prices.
COUNT_FRAMES = """seconds => new Promise(resolve => requirejs(
    [`${window.solara.cdn}/echarts@5.4.0/dist/echarts.js`], echarts => {
        const chart = echarts.getInstanceByDom(document.querySelector('.chart-prices'));
        const starts = new Set();
        const note = () => starts.add(chart.getModel().getComponent('xAxis').get('min'));
        chart.on('rendered', note);
        setTimeout(() => { chart.off('rendered', note); resolve([...starts]); }, seconds * 1000);
    }))"""

TIME_A_MOVE = """fall => new Promise(resolve => {
    const slider = document.querySelector('[aria-label="Fall of all markets slider"]');
    const began = performance.now();
    const observer = new MutationObserver(() => {
        observer.disconnect();
        requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - began)));
    });
    const changes = {subtree: true, childList: true, characterData: true};
    observer.observe(document.querySelector('.sale .opening'), changes);
    slider.value = fall;
    slider.dispatchEvent(new Event('input'));
})"""
TIME_A_SLIDER = """value => new Promise(resolve => requirejs(
    [`${window.solara.cdn}/echarts@5.4.0/dist/echarts.js`], echarts => setTimeout(() => {
        const chart = echarts.getInstanceByDom(document.querySelector('.chart-prices'));
        const slider = document.querySelector('[aria-label="Riskiness slider"]');
        const began = performance.now();
        const done = () => { chart.off('rendered', done); resolve(performance.now() - began); };
        chart.on('rendered', done);
        slider.value = value;
        for (const kind of ['input', 'change']) slider.dispatchEvent(new Event(kind));
    }, 500)))"""


def report(tab, server):
    starts = tab.page.evaluate(COUNT_FRAMES, SECONDS)
    tools = tab.page.context.new_cdp_session(tab.page)
    tools.send("HeapProfiler.collectGarbage")
    heap = tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6
    memory = psutil.Process(server.pid).memory_info().rss / 1e6
    print(
        f"  from step {starts[0]:>6,}: {(len(starts) - 1) / SECONDS:.1f} frames and "
        f"{(starts[-1] - starts[0]) / SECONDS:.0f} steps a second; "
        f"server {memory:.0f} MB, page {heap:.0f} MB"
    )


def report_fire_sales(tab, folder):
    tab.press("Fire sales")
    tab.page.wait_for_selector(".ranked")
    for kind, table in reversed(list(zip(("banks", "markets"), made_up(121, 8), strict=True))):
        table.to_csv(path := Path(folder) / f"{kind}.csv", index=False)
        tab.page.set_input_files(f"input[name={kind}]", path)
        tab.press("Use it")
        tab.page.wait_for_selector(".upload", state="detached")
    tab.type("price_fall", "0.05")
    tab.page.wait_for_selector(".opening:has-text('121 banks')")
    times = [tab.page.evaluate(TIME_A_MOVE, 0.06 + 0.005 * notch) for notch in range(20)]
    print(
        f"  From a slider's move to the painted answer, for 121 banks: median "
        f"{statistics.median(times):.0f} ms, slowest of 20 {max(times):.0f} ms"
    )
    tab.press("Live run")


def main():
    print_setting()
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(SERVE, Path(folder) / "log") as (address, server),
        chromium() as browser,
    ):
        tab = Tab(browser, address)
        tab.page.set_default_timeout(300_000)
        report_fire_sales(tab, folder)
        print("  30 banks, at medium speed")
        tab.press("holdings")
        tab.page.wait_for_selector(".bank-table")
        tab.press("Play")
        report(tab, server)
        tab.press("Pause")
        tab.page.goto(f"{address}/?n_banks=30&riskiness_spread=0.1&on_default=liquidate")
        tab.page.wait_for_selector(".bank-table")
        times = [tab.page.evaluate(TIME_A_SLIDER, 0.09 - 0.01 * (at % 4)) for at in range(12)]
        print(
            f"  a slider's mark: median {statistics.median(times):.0f} ms, slowest {max(times):.0f}"
        )
        tab.press("Play")
        report(tab, server)
        tab.page.goto(address)
        tab.press("Play")
        print("  One bank, at medium speed")
        report(tab, server)
        if "--medium" in sys.argv:
            return
        print("  Top speed")
        tab.press("Top")
        for step in (5_000, 20_600):
            tab.wait_for_step(f"step > {step} || document.querySelector('.notice')")
            assert tab.step() > step, tab.page.inner_text(".notice")
            report(tab, server)
        print("  A slow machine: browser and server share one core")
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            with suppress(psutil.Error, AttributeError):
                for thread in process.threads():
                    os.sched_setaffinity(thread.id, {0})
        tab.page.wait_for_timeout(2000)
        report(tab, server)


if __name__ == "__main__":
    main()
