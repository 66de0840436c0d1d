"""The page of `mcunc serve`, in Chromium."""

import statistics
import tempfile

import mcunc
from benchmarks.timing import timed

EDITS = 40
# From the field's own event until the frame that shows its answer has been painted.
_EDIT = """async ([label, text]) => {
  const field = document.querySelector(`[aria-label="${label}"]`);
  const answer = document.querySelector(".answer");
  const frame = () => new Promise(requestAnimationFrame);
  const began = performance.now();
  field.value = text;
  field.dispatchEvent(new Event("input"));
  while (answer.dataset.state !== "answered") await frame();
  await frame();
  return [performance.now() - began, document.querySelector(".quote").textContent];
}"""


def _edits(page, example, name, values):
    """No value comes twice, so no answer is a kept one."""
    page.get_by_role("button", name=example[0]).click()
    page.wait_for_selector('.answer[data-state="answered"]', timeout=120_000)
    times, own = [], []
    for value in values:
        milliseconds, quoted = page.evaluate(_EDIT, [f"Value of {name}", str(value)])
        seconds, result = timed(lambda: mcunc.propagate(example[1], set={name: value}))  # noqa: B023
        said = " ".join(str(result).split())
        if quoted.replace(" = ", ": ").partition(": ")[2] not in said:
            raise SystemExit(f"the page says {quoted} at {name} = {value}, and mcunc:\n{result}")
        times.append(milliseconds)
        own.append(1000 * seconds)
    middle, alone = statistics.median(times), statistics.median(own)
    print(
        f"  {example[1]:<14}median {middle:5.0f} ms, slowest {max(times):5.0f} ms; "
        f"propagate alone {alone:4.0f} ms, ratio {middle / alone:.1f}"
    )
    page.get_by_role("link", name="Start page").click()


def live():
    """From an edit on the page to its painted answer, once warm"""
    from tests.app.web.served import Served, chromium  # which need the extra "test"

    mcunc.propagate("pyranometer")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        if browser is None:
            print("  chromium is not on the PATH")
            return
        server = Served(folder, "--no-browser")
        try:
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.goto(server.url)
            signals = [1000 + 200 * n for n in range(EDITS)]
            _edits(page, ("A pyranometer's reading", "pyranometer"), "V", signals)
            _edits(page, ("The beam at low sun", "beam"), "Z", [2 * n + 7 for n in range(EDITS)])
        finally:
            server.stop()
