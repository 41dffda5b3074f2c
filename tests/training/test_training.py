"""A few steps of training, and the exported graphs against PyTorch."""

import numpy as np
import pytest
import safetensors.numpy

torch = pytest.importorskip("torch", reason="needs the train extra")
pytest.importorskip("onnx", reason="needs the train extra")
pytest.importorskip("embreex", reason="needs the train extra")

from napari_deshadow import DeshadowError, load_sample  # noqa: E402
from napari_deshadow.core.refined.detection.network.inputs import DECODER_PLANES, encoder_input  # noqa: E402
from napari_deshadow.core.refined.illumination.network import LightingNetwork  # noqa: E402
from napari_deshadow.io.models.encoder import DINOV2, read_encoder  # noqa: E402
from napari_deshadow.io.models.network import GRAPHS, NetworkStore, supply_network  # noqa: E402
from training import trainer  # noqa: E402
from training.__main__ import main  # noqa: E402
from training.cases import Assets, Cases  # noqa: E402
from training.export import exported_weights  # noqa: E402
from training.networks.edge_ratios import measure_edge_ratios, to_bands  # noqa: E402
from training.networks.resnet import activations  # noqa: E402
from training.objective import LOSS_WEIGHTS, make_batch  # noqa: E402
from training.optimiser import orthogonalise  # noqa: E402

SIZE = (128, 96)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(trainer, "BATCHES", {SIZE: 2, (160, 96): 2})


@pytest.fixture
def assets(grounds, models, tmp_path):
    return Assets(grounds, models, tmp_path / "scenes", 1)


@pytest.fixture(scope="module")
def published():
    return safetensors.numpy.load(read_encoder())


def photo(rows, columns):
    """Return a crop of the default sample, from 0 to 1."""
    return np.float32(load_sample().image[100 : 100 + rows, 200 : 200 + columns] / 255)


def assert_same_predictions(folder, networks):
    """Check that the ONNX graphs in a folder give the same results as the PyTorch networks."""
    detector = NetworkStore(folder).load()
    lighting = LightingNetwork((folder / "lighting.onnx").read_bytes())
    for shape in ((224, 320), (32, 96)):
        colour = photo(*shape)
        inputs = torch.randn(DECODER_PLANES, *shape).numpy() / 2
        features = detector.encode(colour, 20)
        prediction, context = detector.decode(inputs, features)
        matte = np.float32(np.clip(1.2 - 2 * colour[..., 0], 0.01, 1))
        fields = [matte, matte > 0.5, np.ones(shape, bool)]
        gain = lighting.log_gain(colour, *fields, np.moveaxis(context, 0, 2))
        planes = np.stack([*np.moveaxis(colour, 2, 0), *fields])
        with torch.no_grad():
            expected = networks.decoder(*(torch.tensor(part)[None] for part in (inputs, *features)))
            expected_gain = networks.lighting(torch.tensor(planes)[None], expected[1])
        actual = prediction, context, np.moveaxis(gain, 2, 0)
        for from_onnx, from_torch in zip(actual, (*expected, expected_gain), strict=True):
            assert from_torch.std() > 1e-3
            np.testing.assert_allclose(from_onnx, from_torch[0].numpy(), atol=3e-3, rtol=3e-3)


def test_descent_lowers_the_loss_of_a_batch_and_reaches_every_weight(assets, monkeypatch):
    monkeypatch.setattr(trainer, "WARM_UP_STEPS", 1)
    learner = trainer.Trainer(assets, 0)
    stream = Cases(assets, SIZE, [0]).stream(False)
    shaded = (case for case in stream if case.episode.mask.mean() > 0.1)
    batch = make_batch(np.random.default_rng(1), [next(shaded), next(shaded)], 2)
    totals = []
    for _ in range(10):
        losses = learner.networks(batch)[0]
        totals.append(sum(LOSS_WEIGHTS[name] * loss for name, loss in losses.items()))
        learner._update_weights(totals[-1], 100)
    assert totals[-1] < totals[0] - 1
    weights = learner.networks.named_parameters()
    assert not [name for name, weight in weights if weight.ndim == 4 and not weight.grad.any()]


def test_a_run_repeats_resumes_and_exports_what_it_learned(assets, tmp_path, capsys):
    def command(steps):
        start = ["--start-from", GRAPHS, "--scenes", 1, "--steps", steps]
        main([str(word) for word in (assets.grounds, assets.models, tmp_path, *start)])
        return capsys.readouterr().out

    torch.set_num_threads(1)  # as the command does; sums round differently on more threads
    again = trainer.Trainer(assets, 0)
    resumed = trainer.Trainer(assets, 5)
    again.start_from(GRAPHS)
    for _ in range(2):
        again.train_step(2)
    assert command(2).startswith("Step 2,")
    learned, shipped = (
        exported_weights(f / "decoder.onnx")["head.weight"] for f in (tmp_path, GRAPHS)
    )
    assert torch.equal(learned, again.average.decoder.head.weight.half().float())
    assert 0 < (learned - shipped).abs().max() < 0.01

    assert command(4).startswith("Step 4,")
    resumed.restore(tmp_path / "checkpoint.safetensors")
    assert resumed.step == 4
    again.start_from(tmp_path)
    assert_same_predictions(tmp_path, again.average)
    exported = again.average.state_dict()
    for name, weight in resumed.average.named_parameters():  # The largest are rounded to 8 bits.
        assert (exported[name] - weight).abs().max() <= weight.abs().max() / 200
    (tmp_path / "checkpoint.safetensors").write_text("no weights")
    with pytest.raises(DeshadowError, match="not a checkpoint"):
        command(5)


def test_the_shipped_graphs_are_this_model(assets):
    learner = trainer.Trainer(assets, 0)
    learner.start_from(GRAPHS)
    assert_same_predictions(GRAPHS, learner.average)


@pytest.mark.parametrize("width", [0.5, 4, 15])
def test_the_measured_edge_ratio_is_the_true_one_across_any_penumbra(width):
    matte = torch.sigmoid((torch.arange(256.0) - 128) / width).expand(1, 1, 64, 256)
    true_ratio = torch.tensor([0.9, 0.7, 0.4])[:, None, None]
    actual = measure_edge_ratios(0.8 * (-true_ratio * matte).exp(), matte, torch.ones_like(matte))
    # The smallest window spans too little of a wide penumbra, and its ratio is damped on purpose.
    windows = list(zip(actual.edge_ratios, actual.supports, strict=True))
    if width > 10:
        windows = windows[1:]
    for edge_ratios, support in windows:
        mean = (to_bands(edge_ratios) * support).sum((2, 3)) / support.sum()
        np.testing.assert_allclose(mean[0], true_ratio.ravel(), rtol=0.08)


def test_dinov2_in_eight_bits_is_the_published_transformer():
    functional = torch.nn.functional
    published = safetensors.numpy.load(read_encoder(model=DINOV2))
    weights = {name: torch.tensor(value) for name, value in published.items()}

    def weight_and_bias(name):
        return weights[f"{name}.weight"], weights[f"{name}.bias"]

    colour = photo(112, 168)
    x = torch.tensor(encoder_input(colour))[None]
    x = functional.conv2d(x, *weight_and_bias("embeddings.patch_embeddings.projection"), stride=14)
    places = weights["embeddings.position_embeddings"]
    grid = places[0, 1:].T.reshape(1, 384, 37, 37)
    x = (x + functional.interpolate(grid, (8, 12), mode="bicubic"))[0].flatten(1).T
    x = torch.cat([(weights["embeddings.cls_token"] + places[:, :1])[0], x])
    taps = []
    for block in (f"encoder.layer.{index}" for index in range(12)):
        normal = functional.layer_norm(x, (384,), *weight_and_bias(f"{block}.norm1"), 1e-6)
        heads = (
            functional.linear(normal, *weight_and_bias(f"{block}.attention.attention.{part}"))
            .unflatten(1, (6, 64))
            .transpose(0, 1)
            for part in ("query", "key", "value")
        )
        y = functional.scaled_dot_product_attention(*heads).transpose(0, 1).flatten(1)
        y = functional.linear(y, *weight_and_bias(f"{block}.attention.output.dense"))
        x = x + y * weights[f"{block}.layer_scale1.lambda1"]
        y = functional.layer_norm(x, (384,), *weight_and_bias(f"{block}.norm2"), 1e-6)
        y = functional.gelu(functional.linear(y, *weight_and_bias(f"{block}.mlp.fc1")))
        y = functional.linear(y, *weight_and_bias(f"{block}.mlp.fc2"))
        x = x + y * weights[f"{block}.layer_scale2.lambda1"]
        taps.append(functional.layer_norm(x[1:], (384,)))
    actual = torch.tensor(supply_network().encode(colour, 14)[3]).flatten(1).T
    assert functional.cosine_similarity(actual, torch.cat(taps[3::4], 1)).mean() > 0.97


def test_the_folded_encoder_is_the_published_resnet(published):
    functional = torch.nn.functional
    weights = {name: torch.tensor(value) for name, value in published.items()}

    def layer(x, conv, norm, stride):
        weight = weights[f"{conv}.weight"]
        x = functional.conv2d(x, weight, stride=stride, padding=weight.shape[2] // 2)
        parts = ("running_mean", "running_var", "weight", "bias")
        return functional.batch_norm(x, *(weights[f"{norm}.{part}"] for part in parts))

    colour = torch.tensor(encoder_input(photo(64, 96)))[None]
    x = functional.max_pool2d(layer(colour, "conv1", "bn1", 2).relu(), 3, 2, 1)
    folded = activations(published, colour)
    for level in (1, 2, 3):
        for block in (f"layer{level}.0", f"layer{level}.1"):
            stride = 2 if f"{block}.downsample.0.weight" in weights else 1
            y = layer(x, f"{block}.conv1", f"{block}.bn1", stride).relu()
            if stride == 2:
                x = layer(x, f"{block}.downsample.0", f"{block}.downsample.1", 2)
            x = (x + layer(y, f"{block}.conv2", f"{block}.bn2", 1)).relu()
        np.testing.assert_allclose(folded[f"layer{level}.1"].numpy(), x.numpy(), atol=1e-3)


def test_the_optimisers_update_is_nearly_orthogonal():
    torch.manual_seed(0)
    for shape in ((16, 90), (90, 16)):
        values = torch.linalg.svdvals(orthogonalise(torch.randn(shape) * torch.rand(shape[1])))
        assert values.min() > 0.6 and values.max() < 1.25


def test_resnet_in_8_bits_gives_nearly_the_features_of_the_published_one(published):
    colour = np.float32(load_sample("aerial_farm").image[200:424, 200:520] / 255)
    exact = activations(published, torch.tensor(encoder_input(colour))[None])
    for layer, actual in enumerate(supply_network().encode(colour, None)[:3], 1):
        expected = exact[f"layer{layer}.1"][0].numpy()
        assert np.mean((actual - expected) ** 2) < 0.04 * expected.var(axis=(1, 2)).mean()
