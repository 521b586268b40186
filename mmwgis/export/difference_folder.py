"""Write what `diff` found: tables, rasters of B less A, and a map of those."""

from pathlib import Path

from pandas import DataFrame, concat

from mmwgis.export.difference import Comparison, changed_raster
from mmwgis.export.folder import writing_folder
from mmwgis.export.rasters import write_cog
from mmwgis.export.tables import rounded, write_csv, write_points
from mmwgis.export.webmap.difference import difference_page


def write_difference(found: Comparison, folder: Path, *, force: bool = False) -> None:
    """Write a comparison's files, all or none."""
    site = found.b.site
    ground = DataFrame({"change": found.ground}).rename(index="ground.{}".format)
    with writing_folder(folder, force=force, read=found.files) as staging:
        figures = concat([found.figures, ground] if found.ground else [found.figures])
        write_csv(figures.rename_axis("figure").round(6).reset_index(), staging / "figures.csv")
        write_csv(found.settings.reset_index(), staging / "settings.csv")
        write_points(rounded(found.stations), staging / "changed_stations.csv")
        write_csv(found.users, staging / "users.csv")
        for name, cells in found.rasters.items():
            raster, file = changed_raster(name), staging / "rasters" / f"{name}.tif"
            file.parent.mkdir(exist_ok=True)
            write_cog(
                cells,
                site.grid,
                site.crs,
                file,
                title=raster.title,
                unit=raster.unit,
                nodata=raster.nodata.item(),
            )
        (staging / "map.html").write_bytes(difference_page(found))
