// A quarter of a square plate with a central crack of half-length 1 along y = 0.
// Cells grow from size `tip` at the crack tip, by `growth` times the distance from it.
DefineConstant[ tip = 0.002, growth = 0.1, width = 20 ];
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {width, 0, 0};
Point(4) = {width, width, 0};
Point(5) = {0, width, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 1};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Field[1] = MathEval;
Field[1].F = Sprintf("%g + %g * Sqrt((x - 1)^2 + y^2)", tip, growth);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Physical Curve("crack") = {1};
Physical Curve("ligament") = {2};
Physical Curve("top") = {4};
Physical Curve("left") = {5};
Physical Surface("plate") = {1};
