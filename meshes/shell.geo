// An eighth of a spherical shell with radii 1 and 2.
SetFactory("OpenCASCADE");
DefineConstant[ h = 0.25 ];
Sphere(1) = {0, 0, 0, 2, 0, Pi / 2, Pi / 2};
Sphere(2) = {0, 0, 0, 1, 0, Pi / 2, Pi / 2};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
e = 1e-3;
inner() = Surface In BoundingBox{-e, -e, -e, 1.5, 1.5, 1.5};
planes() = Surface In BoundingBox{-e, -e, -e, e, 3, 3};
planes() += Surface In BoundingBox{-e, -e, -e, 3, e, 3};
planes() += Surface In BoundingBox{-e, -e, -e, 3, 3, e};
MeshSize{ PointsOf{ Volume{3}; } } = 1.5 * h;
MeshSize{ PointsOf{ Surface{inner()}; } } = 0.75 * h;
Physical Surface("inner") = inner();
Physical Surface("planes") = planes();
Physical Volume("shell") = {3};
