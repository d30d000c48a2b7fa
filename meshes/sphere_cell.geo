// A periodic unit cube with a ball in its middle, which may be filled.
SetFactory("OpenCASCADE");
DefineConstant[radius = 0.3, h = 0.2, filled = 0];

Box(1) = {0, 0, 0, 1, 1, 1};
Sphere(2) = {0.5, 0.5, 0.5, radius};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2};};
If (filled)
  BooleanFragments{Volume{2, 3}; Delete;}{}
  Physical Volume("ball") = {2};
Else
  Recursive Delete{Volume{2};}
EndIf
Physical Volume("matrix") = {3};

e = 1e-4;
For k In {0:2}
  x = k == 0;
  y = k == 1;
  z = k == 2;
  near() = Surface In BoundingBox{-e, -e, -e, 1 - x + e, 1 - y + e, 1 - z + e};
  far() = Surface In BoundingBox{x - e, y - e, z - e, 1 + e, 1 + e, 1 + e};
  Periodic Surface{far(0)} = {near(0)} Translate{x, y, z};
EndFor

Mesh.MeshSizeMax = h;
Mesh.MeshSizeFromCurvature = 4 / h;
