export default function About() {
  return <main className="checkout">We roast on Tuesdays.</main>;
}
