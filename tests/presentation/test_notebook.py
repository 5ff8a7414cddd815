"""Figures in a real Jupyter kernel."""

import pytest


@pytest.mark.slow
def test_a_figure_shows_once_however_it_is_called(tmp_path, monkeypatch):
    from jupyter_client.manager import KernelManager

    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    manager = KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    manager.start_kernel()
    client = manager.client()

    def images(cell):
        messages = []
        reply = client.execute_interactive(cell, output_hook=messages.append, timeout=200)
        assert reply["content"]["status"] == "ok", reply["content"]
        return sum("image/png" in own["content"].get("data", {}) for own in messages)

    try:
        client.start_channels()
        client.wait_for_ready(200)
        images(
            "import qfmct_jax as qf; r = qf.compare(qf.skulls(), 'epoch', 'mb', n_resamples=999)"
        )
        assert images("r.plot()") == 1
        assert images("figure = r.plot()") == 1
        assert images("for kind in ('data', 'forest'): r.plot(kind=kind)") == 2
        assert images("from IPython.display import display; display(r.plot())") == 1
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
