/** In a file of its own, because the precompiled ones can have no `import()`. */
export function importTicket(ticket: string, isJson: boolean | undefined): Promise<object> {
  return isJson ? import(ticket, { with: { type: "json" } }) : import(ticket);
}
