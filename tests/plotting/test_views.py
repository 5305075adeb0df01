import numpy as np
import pytest
from matplotlib.figure import Figure

import plflab

VM = "res_bus.vm_pu"


@pytest.fixture(scope="module")
def result():
    net = plflab.load_network("case9")
    return plflab.Study(net, plflab.uncertain_loads(net)).run(samples=50, seed=1)


def test_a_label_may_be_a_number(result):
    ax = result.plot_cdf(VM, 4, ax=Figure().subplots(), label=np.float64(0.5))
    assert [text.get_text() for text in ax.get_legend().texts] == ["0.5"]


def test_several_axes_are_refused(result):
    axes = Figure().subplots(1, 2)
    with pytest.raises(plflab.PlflabError, match="give one matplotlib Axes"):
        result.plot_density(VM, ax=axes)
    with pytest.raises(plflab.PlflabError, match="give one matplotlib Axes"):
        result.plot_network(ax=axes)


def test_a_diagram_of_no_event_is_refused(result):
    with pytest.raises(plflab.PlflabError, match="choose from under-voltage"):
        result.plot_network(events=[])
