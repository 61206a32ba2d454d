from xml.etree import ElementTree

import numpy as np
import pytest
from drawn_solutions import RADII, SOUND_SPEED, empty_flows, put

from helioinv.errors import InputError
from helioinv.io.vtk import write_vtk
from helioinv.reconstruction.fields import SOLAR_RADIUS, reconstruct_fields
from helioinv.reconstruction.grid import FieldGrid


def test_vtk_reads_back_a_rotating_and_expanding_ball(tmp_path):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLStructuredGridReader()
    as_array = pytest.importorskip("vtkmodules.util.numpy_support").vtk_to_numpy
    flows = put(empty_flows("wuv"), "w", 1, 0, 1, 0.5 * RADII / np.sqrt(3 / (4 * np.pi)))
    put(flows, "w", 1, 1, 0, -RADII / np.sqrt(3 / (2 * np.pi)))  # one radian a second about x
    put(flows, "u", 0, 0, 0, 0.1 * RADII * np.sqrt(4 * np.pi))
    grid = FieldGrid([0.8, 0.9, 1], np.linspace(-90, 90, 7), np.arange(0, 360, 45), [0, 12.0])
    (fields,) = reconstruct_fields(flows, grid, sound_speed_profile=SOUND_SPEED, derivatives=True)

    index = write_vtk(tmp_path / "vtk", fields)

    entries = list(ElementTree.parse(index).iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == [0, 12]
    for entry, omega in zip(entries, np.array([[1, 0, 1], [1, 0, 0.5]]), strict=True):
        reader.SetFileName(str(index.parent / entry.get("file")))
        reader.Update()
        ball = reader.GetOutput()
        assert ball.GetExtent() == (0, 8, 0, 6, 0, 2)
        points, data = as_array(ball.GetPoints().GetData()), ball.GetPointData()
        velocity = np.cross(omega, points) + 0.1 * points
        np.testing.assert_allclose(as_array(data.GetVectors()), velocity, atol=1e-6)
        vorticity = as_array(data.GetArray("vorticity")) * SOLAR_RADIUS
        np.testing.assert_allclose(vorticity - 2 * omega, 0, atol=1e-5)
        radial = 0.1 * np.linalg.norm(points, axis=1)
        np.testing.assert_allclose(as_array(data.GetArray("u_r")), radial, rtol=1e-5)
        assert as_array(data.GetArray("w_resolved")).all()
        assert not data.HasArray("sound_speed")


def test_a_solution_is_not_taken_for_fields(tmp_path):
    with pytest.raises(InputError, match=r"fields\.nc"):
        write_vtk(tmp_path, empty_flows())
    assert not list(tmp_path.iterdir())
