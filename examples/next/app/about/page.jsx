export default function About() {
  return <p>The counter comes from another origin, and is not part of this app's build.</p>;
}
