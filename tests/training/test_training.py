"""A few steps of training, and the exported graphs against PyTorch."""

import numpy as np
import pytest
import safetensors.numpy

torch = pytest.importorskip("torch", reason="needs the train extra")
pytest.importorskip("onnx", reason="needs the train extra")

from napari_deshadow import DeshadowError  # noqa: E402
from napari_deshadow.core.refined.finding.network.cues import PLANES  # noqa: E402
from napari_deshadow.core.refined.finding.network.encoder import folded_weights  # noqa: E402
from napari_deshadow.core.refined.lighting import planes, refining  # noqa: E402
from napari_deshadow.io.encoder import read_encoder  # noqa: E402
from napari_deshadow.io.network import GRAPHS, NetworkStore  # noqa: E402
from training.__main__ import main  # noqa: E402
from training.export import exported_weights  # noqa: E402
from training.model import Decoder, Encoder  # noqa: E402
from training.optimiser import orthogonalised  # noqa: E402
from training.refiner import __main__ as refiner_command  # noqa: E402
from training.refiner.model import Refiner  # noqa: E402

QUICK = ["--validation-scenes", "2", "--float32"]


@pytest.fixture(scope="module")
def published():
    return safetensors.numpy.load(read_encoder())


def assert_same_answers(graphs, decoder, published):
    network, encoder = NetworkStore(graphs).load(), Encoder(folded_weights(published))
    for shape in ((224, 320), (32, 96)):
        colour, cues = (torch.randn(1, count, *shape) / 2 for count in (3, PLANES))
        with torch.no_grad():
            expected = decoder.eval()(cues, *encoder(colour))[0].numpy()
        found = network.decode(cues[0].numpy(), network.encode(colour[0].numpy()))
        assert expected.std() > 1e-3
        np.testing.assert_allclose(found, expected, atol=1e-3, rtol=1e-3)


def test_training_learns_resumes_and_exports_what_it_learned(grounds, tmp_path, published, capsys):
    def train(steps):
        main([str(grounds), str(tmp_path), "--steps", str(steps), *QUICK])
        state = torch.load(tmp_path / "checkpoint.pt", weights_only=True)
        return state, float(capsys.readouterr().out.split("loss ")[1].split()[0])

    (first, early), (second, late) = train(4), train(14)
    assert (first["step"], second["step"]) == (4, 14) and late < early
    assert second["seconds"] > first["seconds"]
    decoder = Decoder()
    decoder.load_state_dict(second["average"])
    assert_same_answers(tmp_path, decoder, published)


def test_a_seed_repeats_a_run_which_can_start_from_the_shipped_weights(grounds, tmp_path):
    for run in "ab":
        start = ["--start-from", str(GRAPHS / "decoder.onnx")]
        main([str(grounds), str(tmp_path / run), "--steps", "2", *start, *QUICK])
    first, second, shipped = (
        exported_weights(folder / "decoder.onnx")["head.weight"]
        for folder in (tmp_path / "a", tmp_path / "b", GRAPHS)
    )
    assert torch.equal(first, second) and 0 < (first - shipped).abs().max() < 0.01


def test_the_shipped_graphs_are_this_model(published):
    decoder = Decoder()
    decoder.load_state_dict(exported_weights(GRAPHS / "decoder.onnx"))
    assert_same_answers(GRAPHS, decoder, published)


def test_the_refiner_trains_on_from_the_shipped_weights_and_exports_itself(
    grounds, tmp_path, capsys
):
    start = ["--start-from", str(GRAPHS / "refiner.onnx")]
    refiner_command.main([str(grounds), str(tmp_path), "--steps", "2", *start, *QUICK])
    draft, refined = (float(part.split()[-1]) for part in capsys.readouterr().out.split(",")[-2:])
    assert refined < draft
    weights, model = exported_weights(tmp_path / "refiner.onnx"), Refiner().eval()
    shipped = exported_weights(GRAPHS / "refiner.onnx")
    assert 0 < (weights["head.weight"] - shipped["head.weight"]).abs().max() < 0.01
    model.load_state_dict(weights)
    graph = refining.Refiner((tmp_path / "refiner.onnx").read_bytes())
    for shape in ((224, 320), (32, 96)):
        given = torch.rand(1, planes.PLANES, *shape) / 4
        with torch.no_grad():
            expected = model(given)[0].numpy()
        assert expected.std() > 1e-3
        np.testing.assert_allclose(graph.correct(given[0].numpy()), expected, atol=1e-3)
    with pytest.raises(DeshadowError, match="another network"):
        main([str(grounds), str(tmp_path), "--steps", "3", *QUICK])


def test_the_folded_encoder_is_the_published_resnet(published):
    functional = torch.nn.functional
    weights = {name: torch.tensor(value) for name, value in published.items()}

    def layer(x, conv, norm, stride):
        weight = weights[f"{conv}.weight"]
        x = functional.conv2d(x, weight, stride=stride, padding=weight.shape[2] // 2)
        parts = ("running_mean", "running_var", "weight", "bias")
        return functional.batch_norm(x, *(weights[f"{norm}.{part}"] for part in parts))

    colour = torch.randn(1, 3, 64, 96)
    x = functional.max_pool2d(layer(colour, "conv1", "bn1", 2).relu(), 3, 2, 1)
    for level, found in enumerate(NetworkStore().load().encode(colour[0].numpy()), 1):
        for block in (f"layer{level}.0", f"layer{level}.1"):
            stride = 2 if f"{block}.downsample.0.weight" in weights else 1
            y = layer(x, f"{block}.conv1", f"{block}.bn1", stride).relu()
            if stride == 2:
                x = layer(x, f"{block}.downsample.0", f"{block}.downsample.1", 2)
            x = (x + layer(y, f"{block}.conv2", f"{block}.bn2", 1)).relu()
        np.testing.assert_allclose(found, x.numpy(), atol=1e-3)


def test_the_optimisers_update_is_nearly_orthogonal():
    torch.manual_seed(0)
    for shape in ((16, 90), (90, 16)):
        values = torch.linalg.svdvals(orthogonalised(torch.randn(shape) * torch.rand(shape[1])))
        assert values.min() > 0.6 and values.max() < 1.25
