export default function Care() {
  return (
    <main>
      <article>
        <h1>Caring for a fern</h1>
        <p>Give it bright shade, keep the soil damp, and mist the fronds when the heating is on.</p>
      </article>
    </main>
  );
}
