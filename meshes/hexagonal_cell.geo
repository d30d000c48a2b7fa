// The rhombic cell of a triangular lattice with the spacing one, and a round hole at each corner.
// The lattice vectors are (1, 0) and (1/2, √3/2).
SetFactory("OpenCASCADE");
DefineConstant[radius = 0.46, h = 0.05];

s = Sqrt(3) / 2;
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {1.5, s, 0};
Point(4) = {0.5, s, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Disk(2) = {0, 0, 0, radius};
Disk(3) = {1, 0, 0, radius};
Disk(4) = {1.5, s, 0, radius};
Disk(5) = {0.5, s, 0, radius};
BooleanDifference{Surface{1}; Delete;}{Surface{2:5}; Delete;}

e = 1e-4;
r = radius;
bottom() = Curve In BoundingBox{r - e, -e, -e, 1 - r + e, e, e};
top() = Curve In BoundingBox{0.5 + r - e, s - e, -e, 1.5 - r + e, s + e, e};
left() = Curve In BoundingBox{r / 2 - e, r * s - e, -e, (1 - r) / 2 + e, (1 - r) * s + e, e};
right() = Curve In BoundingBox{1 + r / 2 - e, r * s - e, -e, (3 - r) / 2 + e, (1 - r) * s + e, e};
Periodic Curve{top(0)} = {bottom(0)} Translate{0.5, s, 0};
Periodic Curve{right(0)} = {left(0)} Translate{1, 0, 0};

Mesh.MeshSizeMax = h;
