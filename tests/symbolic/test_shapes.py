import numpy as np
from helpers import kernels, model
from pytest import approx


def running_totals(count):
    return kernels(
        f"set I = 1..{count}\nconst k = 3\nvar total[I]\nx[i] ~ i +- 1  for i in I\n"
        "total[i] = k * (7 + sum(j * sin(x[j]) * exp(-x[j]) for j in I if j <= i))  for i in I"
    ).system


def test_a_constant_times_a_long_sum_makes_no_shape_for_each_length():
    assert len(running_totals(30).spec.shapes) == len(running_totals(10).spec.shapes)
    system, x = running_totals(12), np.linspace(0.1, 2, 12)
    point = np.concatenate([np.zeros(12), x])
    residual = system.evaluate(point[None], np.array([[3.0]]))[0][0]
    assert residual == approx(-3 * (7 + np.cumsum(np.arange(1, 13) * np.sin(x) * np.exp(-x))), rel=1e-13)


def test_ratios_to_one_sum_have_one_shape_wherever_their_part_stands():
    parts = {f"g{k}": k + 1.0 for k in range(14)}
    total = f"({' + '.join(parts)})"
    ratios = [f"{name} / {total}" if k % 2 else f"1 / {total} * {name}" for k, name in enumerate(parts)]
    lines = [
        f"{name} ~ {value} +- 1; var s{name}; s{name} = {ratio}"
        for (name, value), ratio in zip(parts.items(), ratios)
    ]
    plant = model("; ".join(lines))
    assert len(plant.system.spec.shapes) == 2  # the other is a plain variable
    result = plant.wls()
    assert [result[f"s{name}"].value for name in parts] == approx([value / 105 for value in parts.values()])
