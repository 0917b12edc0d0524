// The contract with hosts, which each give the widget their own instance of this package.
declare module "@acme/theme" {
  export const Theme: import("react").Context<{ locale: string; currency: string; look: "light" | "dark" }>;
}
