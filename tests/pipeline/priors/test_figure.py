from densreg.io.files import write_csv
from densreg.pipeline.steps.prior_summaries import draw_map


def test_a_hyperparameter_whose_name_looks_like_a_formula_is_drawn(tmp_path):
    zeta, image = tmp_path / "zeta.csv", tmp_path / "zeta.png"
    write_csv(zeta, ["-log rate", "zeta", "zeta_se"], [[1, 0, 0], [2, 0.5, 0.1]])
    draw_map(zeta=zeta, images=[image], base={"-log rate": 1}, log_scale=[])
    assert image.read_bytes().startswith(b"\x89PNG")
