import * as three from "three";
import { each, thrown } from "./tools.js";

const { Vector3 } = three;
const turn = () => new three.Quaternion().setFromEuler(new three.Euler(0.3, -1.1, 2, "YXZ"));
const checksum = (numbers) => numbers.reduce((sum, number, index) => sum + number * (index + 1), 0);

function measure(geometry) {
  geometry.computeVertexNormals();
  geometry.computeBoundingSphere();
  const { position, normal } = geometry.attributes;
  return {
    vertices: position.count,
    sums: [checksum(position.array), checksum(normal.array)],
    radius: geometry.boundingSphere.radius,
  };
}

export function matrices() {
  const matrix = new three.Matrix4().compose(new Vector3(1, 2, 3), turn(), new Vector3(2, 3, 4));
  const parts = [new Vector3(), new three.Quaternion(), new Vector3()];
  matrix.decompose(...parts);
  return {
    determinant: matrix.determinant(),
    inverse: matrix.clone().invert().toArray(),
    normal: new three.Matrix3().getNormalMatrix(matrix).toArray(),
    parts: parts.map((part) => part.toArray()),
    between: new three.Quaternion().slerp(turn(), 0.25).toArray(),
  };
}

export const geometries = () =>
  each(["Box", "Sphere", "Cylinder", "TorusKnot", "Icosahedron", "Lathe", "Tube", "Extrude"], (name) =>
    measure(new three[`${name}Geometry`]()),
  );

export function curves() {
  const shape = new three.Shape().absarc(0, 0, 2, 0, Math.PI * 2);
  shape.holes.push(new three.Path().absarc(0, 0, 1, 0, Math.PI * 2, true));
  const spline = new three.CatmullRomCurve3([new Vector3(), new Vector3(1, 2, 0), new Vector3(3, 0, 1)]);
  return [measure(new three.ShapeGeometry(shape)), spline.getLength(), spline.getSpacedPoints(4)];
}

export function scene() {
  const box = new three.Mesh(
    new three.BoxGeometry(2, 2, 2),
    new three.MeshStandardMaterial({ color: "tomato" }),
  );
  const group = new three.Group().add(box).translateZ(-5).rotateY(0.4);
  group.updateMatrixWorld();
  const camera = new three.PerspectiveCamera(60, 1.5);
  const ray = new three.Raycaster();
  ray.setFromCamera(new three.Vector2(0.05, 0.1), camera);
  const copy = new three.ObjectLoader().parse(group.toJSON());
  return {
    hits: ray
      .intersectObject(group)
      .map(({ distance, point, faceIndex }) => ({ distance, point, faceIndex })),
    bounds: new three.Box3().setFromObject(copy),
    color: copy.children[0].material.color.getHexString(),
    ids: [copy.uuid === group.uuid, box.uuid === group.uuid, box.uuid.length],
  };
}

export function animation() {
  const target = new three.Object3D();
  const mixer = new three.AnimationMixer(target);
  const track = new three.VectorKeyframeTrack(".position", [0, 2], [0, 0, 0, 4, 8, 2]);
  mixer.clipAction(new three.AnimationClip("move", 2, [track])).play();
  mixer.update(0.5);
  return target.position;
}

export const colors = () => [
  new three.Color("hsl(200, 50%, 40%)").lerp(new three.Color(0xff8800), 0.3).getStyle(),
  three.DataUtils.toHalfFloat(1.5),
];

/** Its shaders are long strings, which must come through the compiler as they are. */
export const shaders = () => three.ShaderChunk;
export const errors = () => thrown(() => new Vector3().setComponent(3, 0));
