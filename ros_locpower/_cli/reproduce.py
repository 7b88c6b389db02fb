"""`locpower reproduce`: the paper's numerical section, run again."""

from pathlib import Path

import click


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="paper-figures",
    show_default=True,
    help="Folder for the figures.",
)
@click.option(
    "--trials",
    type=click.IntRange(1, 100_000),
    default=50,
    show_default=True,
    help="Random networks behind each point; each takes a few seconds.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
def reproduce(out: Path, trials: int, seed: int) -> None:
    """Redraw the figures of Shen, Dai and Win, and print their numbers beside ours."""
    from tabulate import tabulate
    from tqdm import trange

    from ros_locpower._report.paper_plots import draw_panel
    from ros_locpower._reproduction.claims import CLAIMS, HEADERS, claimed_cases, compare
    from ros_locpower._reproduction.figures import PANELS
    from ros_locpower._reproduction.trials import all_cases, run

    try:
        out.mkdir(parents=True, exist_ok=True)
        samples = run(all_cases() + claimed_cases(), trange(trials, unit="network"), seed)
        for panel in PANELS:
            draw_panel(panel, samples).savefig(out / f"figure-{panel.name}.png", dpi=100)
    except OSError as error:
        raise click.BadParameter(f"{out}: {error.strerror}", param_hint="--out") from None
    rows = [compare(claim, samples) for claim in CLAIMS]
    click.echo(tabulate(rows, HEADERS, "github", disable_numparse=True))
    click.echo("\nr/2: the same networks, with uncertainty discs of half the stated radius.")
    click.echo(f"{len(PANELS)} figures are in {out}")
