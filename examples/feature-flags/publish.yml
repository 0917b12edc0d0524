# Goes in .github/workflows/. production.extmod.json is the policy that trusts it.
# Make an empty branch named "site" first, and set the source of GitHub Pages to Actions.
name: Publish

on:
  push:
    branches: [main]
    paths: ["remote/**"]
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:
    inputs:
      rollback:
        description: The sequence to go back to, or nothing for the release before

# Two jobs have two copies of the site, so its lock would not keep them apart.
concurrency: publish

permissions:
  contents: write
  id-token: write
  pages: write

jobs:
  publish:
    runs-on: ubuntu-latest
    environment: github-pages
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/checkout@v5
        with:
          ref: site
          path: site
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - run: npm ci
      - if: github.event_name == 'push'
        run: npx extmod publish remote --base-url https://acme.github.io/flags/ --keyless --out site
      - if: github.event_name == 'schedule'
        run: npx extmod publish --renew --keyless --out site
      - if: github.event_name == 'workflow_dispatch'
        run: npx extmod publish --rollback ${SEQUENCE:+"$SEQUENCE"} --keyless --out site
        env:
          SEQUENCE: ${{ inputs.rollback }}
      - run: npx extmod publish --prune 20 --out site
      - name: Keep the site, so that the next release follows this one
        working-directory: site
        run: |
          git add --all
          git -c user.name=publish -c user.email=publish@example.com commit --message Publish
          git push
      - uses: actions/upload-pages-artifact@v4
        with:
          path: site
      - uses: actions/deploy-pages@v4
