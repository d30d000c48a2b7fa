// A periodic square cell with a round hole in its middle, which may be filled.
DefineConstant[radius = 0.35, h = 0.04, filled = 0];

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

Point(5) = {0.5, 0.5, 0, h};
For k In {0:3}
  Point(6 + k) = {0.5 + radius * Cos(k * Pi / 2), 0.5 + radius * Sin(k * Pi / 2), 0, h / 2};
EndFor
For k In {0:3}
  Circle(5 + k) = {6 + k, 5, 6 + (k + 1) % 4};
EndFor

Curve Loop(1) = {1, 2, -3, -4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};
Physical Surface("matrix") = {1};
If (filled)
  Plane Surface(2) = {2};
  Physical Surface("disc") = {2};
Else
  Physical Curve("hole") = {5:8};
EndIf
