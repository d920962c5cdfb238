"""Each kernel against a plain numpy statement of its formula."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from imrestore.priors.patches import gaussian, native
from imrestore.priors.patches.groups import Search, find_groups, patch_window

SHAPES = [(1, 8), (1, 7), (1, 10), (3, 5)]


def picture(channels, seed=0):
    noise = np.random.default_rng(seed).normal(size=(34, 37, channels))
    smooth = ndimage.gaussian_filter(noise, (1.5, 1.5, 0.5))
    return (128 + 200 * smooth + 3 * noise).astype(np.float32)


class Patches:
    """Reads patches by flat position, and averages them back under a window."""

    def __init__(self, shape, patch, taper):
        self.width, self.patch = shape[1], patch
        profile = np.exp(-taper * np.linspace(-1, 1, patch) ** 2)
        self.window = np.outer(profile, profile)[..., None]
        self.sums, self.weights = np.zeros((2, *shape))

    def area(self, position):
        y, x = divmod(position, self.width)
        return np.s_[y : y + self.patch, x : x + self.patch]

    def read(self, image, positions):
        return np.array([image[self.area(p)].ravel() for p in positions], float)

    def add(self, position, values, trust):
        shape = self.patch, self.patch, -1
        weight = self.window * np.broadcast_to(trust, values.shape).reshape(shape)
        self.sums[self.area(position)] += weight * values.reshape(shape)
        self.weights[self.area(position)] += weight


def model_without(rows, member, floor, patch, channels, relative=0):
    """The weighted mean and scatter of a group's other patches, and its whole covariance."""
    shares = gaussian.rank_weights(len(rows), gaussian.BROAD[0]).astype(float)
    smooth = floor * gaussian.smooth_covariance(patch, channels, gaussian.BROAD[1])
    own = np.cov(rows.T, aweights=shares, bias=True)
    boost = np.diag(np.diag(own + smooth)) * 2e-5
    smooth *= 1 + relative * np.diag(own).mean()
    whole = own + smooth
    if member is not None:
        shares[member] = 0
    mean = np.average(rows, axis=0, weights=shares)
    return mean, (rows - mean).T * shares @ (rows - mean) + smooth + boost, whole + boost


@pytest.mark.parametrize(("channels", "patch"), SHAPES)
def test_match_finds_the_nearest_patches_in_order(channels, patch):
    image = picture(channels)
    groups = np.concatenate(find_groups([image], Search(patch, 24, 16, 5), turn=1).strips)
    every = sliding_window_view(image.astype(float), (patch, patch), axis=(0, 1))
    for members in groups:
        rows, columns = np.divmod(members, image.shape[1])
        top = np.clip(rows[0] - 8, 0, every.shape[0] - 16)
        left = np.clip(columns[0] - 8, 0, every.shape[1] - 16)
        distances = np.square(every - every[rows[0], columns[0]]).sum(axis=(2, 3, 4))
        nearest = np.sort(distances[top : top + 16, left : left + 16], axis=None)[:24]
        assert len(set(members)) == 24
        np.testing.assert_allclose(distances[rows, columns], nearest, rtol=2e-3)


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (40, 23), (70, 41)])
def test_references_cover_the_image_even_when_all_patches_are_equal(shape):
    groups = find_groups([np.zeros((*shape, 1), np.float32)], Search(6, 16, 32, 8), turn=3)
    covered = Patches((*groups.shape, 1), 6, 0)
    for position in np.concatenate(groups.strips)[:, 0]:
        covered.add(position, np.ones(36), 1)
    assert covered.weights.all()


def test_only_references_that_touch_wanted_pixels_get_groups():
    wanted = np.zeros((34, 37), bool)
    wanted[20, 9] = True
    groups = find_groups([picture(1)], Search(8, 16, 16, 4), wanted=wanted)
    corners = {divmod(int(p), 37) for p in np.concatenate(groups.strips)[:, 0]}
    assert corners == {(16, 4), (16, 8), (20, 4), (20, 8)}


@pytest.mark.parametrize(("leave_out", "kept"), [(0, 0.4), (1, 0.4), (1, 0.99)])
@pytest.mark.parametrize(("channels", "patch"), SHAPES)
def test_predict_is_the_conditional_mean(channels, patch, leave_out, kept):
    image = picture(channels)
    known = np.random.default_rng(1).random(image.shape) < kept
    groups = find_groups([image], Search(patch, 24, 16, 8))
    patches = Patches(image.shape, patch, 1.0)
    for members in np.concatenate(groups.strips):
        rows, flags = patches.read(image, members), patches.read(known, members) > 0
        for member in np.flatnonzero(~flags[:16].all(axis=1)):
            omitted, seen = member if leave_out else None, flags[member]
            mean, covariance, whole = model_without(rows, omitted, 20, patch, channels, 0.01)
            gap, inner = (rows[member] - mean)[seen], covariance[np.ix_(seen, seen)]
            factors = np.linalg.solve(inner, gap)
            pivots = np.append(np.diag(np.linalg.cholesky(inner)), np.sqrt(whole[0, 0]))
            error = pivots.mean() * np.sqrt((gap @ factors + 4) / (seen.sum() + 4))
            patches.add(members[member], mean + covariance[:, seen] @ factors, 1 / error)
    estimate, flags = native.scratch(2, *image.shape)
    estimate[...], flags[...] = image, known
    options = {"floor": 20, "leave_out": leave_out, "relative": 0.01, "solved": 16}
    found = gaussian.predict(groups, estimate, flags, np.flatnonzero(~known), **options)
    np.testing.assert_allclose(found, patches.sums[~known] / patches.weights[~known], atol=0.02)


@pytest.mark.parametrize(("channels", "patch"), [(1, 7), (3, 3)])
def test_cross_validation_predicts_each_sample_from_the_others(channels, patch):
    image = picture(channels)[:24, :25].copy()
    random = np.random.default_rng(2)
    variance = random.choice(np.float32([0.5, 30, 900]), image.shape)
    observed = (image + random.normal(size=image.shape) * np.sqrt(variance)).astype(np.float32)
    groups = find_groups([image], Search(patch, 24, 16, 7))
    errors, coverage = Patches(image.shape, patch, 1.0), Patches(image.shape, patch, 1.0)
    for members in np.concatenate(groups.strips):
        rows, values, noises = (errors.read(a, members) for a in (image, observed, variance))
        for member in range(8):
            mean, covariance, _ = model_without(rows, member, 20, patch, channels)
            gap, noise = values[member] - mean, noises[member]
            error, spread = np.zeros((2, len(gap)))
            for index in range(len(gap)):
                rest = np.arange(len(gap)) != index
                inner = (covariance + np.diag(noise))[np.ix_(rest, rest)]
                factors = np.linalg.solve(inner, covariance[rest, index])
                error[index] = gap[index] - factors @ gap[rest]
                spread[index] = covariance[index, index] - factors @ covariance[rest, index]
            belief = spread / (spread + noise)
            misfit = (3 + belief @ (error**2 / (spread + noise))) / (3 + belief.sum())
            errors.add(members[member], error, 1 / (spread * misfit))
            coverage.add(members[member], error, 1)
    error, spread = gaussian.cross_validate(groups, image, observed, variance, floor=20)
    np.testing.assert_allclose(error, errors.sums / errors.weights, atol=0.02)
    np.testing.assert_allclose(spread, coverage.weights / errors.weights, rtol=2e-3)


@pytest.mark.parametrize("mix_patches", [True, False])
@pytest.mark.parametrize("guided", [True, False])
@pytest.mark.parametrize("patch", [6, 7, 9])
def test_shrink_is_the_wiener_filter(patch, guided, mix_patches):
    pilot = picture(1)
    noisy = pilot + picture(1, seed=1) / 4
    variance = np.linspace(50, 200, pilot.size, dtype=np.float32).reshape(pilot.shape[:2])
    groups = find_groups([pilot], Search(patch, 24, 16, 5))
    patches = Patches(pilot.shape, patch, 0.5)
    for members in np.concatenate(groups.strips):
        rows, model = (patches.read(a, members) for a in (noisy, pilot if guided else noisy))
        model = model - model.mean(axis=0)
        model = model if mix_patches else model.T
        noise = variance[patches.area(members[0])][patch // 2, patch // 2]
        identity = np.eye(len(model))
        covariance = model @ model.T / model.shape[1]
        wiener = identity - 1.3 * noise * np.linalg.inv(covariance + noise * identity)
        centred = rows - rows.mean(axis=0)
        filtered = wiener @ centred if mix_patches else centred @ wiener
        passed = np.square(wiener).sum(axis=1)
        for member, position in enumerate(members):
            trust = 1 / ((passed[member] if mix_patches else passed.mean()) + 1 / 24)
            patches.add(position, filtered[member] + rows.mean(axis=0), trust)
    options = {"pilot": pilot if guided else None, "excess": 1.3, "mix_patches": mix_patches}
    found = gaussian.shrink(groups, noisy, variance, **options)
    np.testing.assert_allclose(found, patches.sums / patches.weights, atol=0.02)


def test_patchmatch_finds_exact_copies_and_averages_them():
    image, emphasis, sums, weights = (native.scratch(34, 37, 3) for _ in range(4))
    image[...], emphasis[...] = picture(3), np.random.default_rng(0).random(image.shape)
    image[20:32, 20:32] = image[2:14, 3:15] + 1
    whole = np.zeros((34, 37), np.uint8)
    whole[:12, :30] = 1
    targets = (np.arange(20, 26)[:, None] * 37 + np.arange(20, 26)).ravel().astype(np.int32)
    sources = np.full(34 * 37, -1, np.int32)
    sources[targets] = 29
    trusts, distances = np.linspace(1, 2, 36, dtype=np.float32), np.empty(36, np.float32)
    images = image, emphasis, 34, 37, 3, 7, 152, patch_window(7, 3, 0.0)
    field = whole, targets, 36, sources, trusts
    native.run(
        "patchmatch",
        *images,
        *field,
        12,
        37,
        0,
        0.0,
        0.0,
        distances,
        sums,
        weights,
        native.scratch(304),
    )

    assert (sources[targets] == targets - 18 * 37 - 17).all()
    patches = Patches(image.shape, 7, 0)
    copies = patches.read(image, sources[targets])
    gaps = np.square(patches.read(image, targets) - copies) * patches.read(emphasis, targets)
    for target, copy, trust, gap in zip(targets, copies, trusts, gaps, strict=True):
        patches.add(target, copy, trust / (1 + gap.mean()))
    np.testing.assert_allclose(distances, gaps.sum(axis=1), rtol=1e-4)
    np.testing.assert_allclose(sums, patches.sums, rtol=1e-4)
    np.testing.assert_allclose(weights, patches.weights, rtol=1e-4)
