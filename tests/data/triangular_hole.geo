// A periodic square cell with a triangular hole, which has no centre of symmetry.
DefineConstant[h = 0.1];

Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {1, 1, 0, h};
Point(4) = {0, 1, 0, h};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {4, 3};
Line(4) = {1, 4};
Periodic Curve{2} = {4} Translate{1, 0, 0};
Periodic Curve{3} = {1} Translate{0, 1, 0};

Point(5) = {0.2, 0.25, 0, h};
Point(6) = {0.8, 0.25, 0, h};
Point(7) = {0.5, 0.8, 0, h};
Line(5) = {5, 6};
Line(6) = {6, 7};
Line(7) = {7, 5};

Curve Loop(1) = {1, 2, -3, -4};
Curve Loop(2) = {5:7};
Plane Surface(1) = {1, 2};
Physical Surface("matrix") = {1};
