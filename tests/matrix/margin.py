"""A user's own procedure: the manual's, for bits or frames. It knows nothing of the rules."""

from procedures import Notebook, SnrBench


def margin(notebook: Notebook, bench: SnrBench, *, snr_db: float = 7.9):
    """Is the error rate low enough at the operating SNR?"""
    notebook.plan([{"snr_db": snr_db}])
    bench.set_up(notebook.link, lowest_snr_db=snr_db)
    for point in notebook.todo():
        notebook.record(point, **bench.measure(point["snr_db"]).columns)

    last = notebook.rows[-1]
    if last["status"] == "ok":
        rate = "fer" if "fer" in last else "ber"
        interval = last[f"{rate}_low"], last[f"{rate}_high"]
        notebook.result(rate, last[rate], high=notebook.limits.target, interval=interval)
