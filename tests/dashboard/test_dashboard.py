"""What a browser shows at the printed links. MLflow promises none of it."""

import re

from playwright.sync_api import expect, sync_playwright
from support import store, tracked

expect.set_options(timeout=60_000)


def test_the_links_open_on_runs_curves_and_a_summary(folder, command, server, require):
    command("-m", "method=bfgs,fast")
    links = dict(re.findall(r"(.+?) +(http\S+#\S+)", command("ui", "--uri", server.url).out))
    own = command(f"tracking.uri={server.url}").out.split()[-1]
    with sync_playwright() as playwright:
        path = require("chromium", "chromium-browser", "google-chrome")
        browser = playwright.chromium.launch(executable_path=path)
        page = browser.new_page(viewport={"width": 1440, "height": 850})
        page.route(re.compile(f"^(?!{re.escape(server.url)})"), lambda route: route.abort())

        page.goto(links["all runs"])
        for run in tracked(store(folder)):
            for value in (f"{run.data.metrics['oracle_calls']:.0f}", repr(run.data.metrics["f"])):
                expect(
                    page.get_by_role("gridcell", name=value, exact=True).first
                ).to_be_in_viewport()
        expect(page.get_by_role("gridcell", name="converged")).to_have_count(3)

        for link in (links["latest run"], own):
            page.goto("about:blank")
            page.goto(link)
            expect(page.locator(".scatterlayer .js-line").last).to_be_in_viewport()
            for name in ("f", "grad_norm"):
                expect(page.get_by_text(f"on alpha_pinene ({name})")).to_be_in_viewport()

        page.goto(links["latest sweep"])
        expect(page.get_by_role("cell", name="1 converged")).to_have_count(2)
